//! Nothing is left behind. This is one test in its own binary, because it counts for the process.

#![cfg(target_os = "linux")]

use std::fs;

use pipemirror_child::{Caller, Feed, Mirror};
use pipemirror_parent::Parent;
use pipemirror_tests::{PATIENCE, Raw, child, eventually};

const WAIT: Feed<(), ()> = Feed::new("wait");

fn threads_and_descriptors() -> [usize; 2] {
    ["/proc/self/task", "/proc/self/fd"].map(|directory| fs::read_dir(directory).unwrap().count())
}

#[test]
fn no_threads_descriptors_zombies_or_files() {
    let directory = tempfile::tempdir().unwrap();
    let mut viewer = child(&["--output", "none"]);
    let start = threads_and_descriptors();
    for closes in [true, false] {
        let parent = Parent::builder(0_u32).pipe(directory.path().join("pipe")).listen().unwrap();
        let idle = threads_and_descriptors();
        for cycle in 0..500 {
            parent.edit(|n| n.set(cycle)).unwrap();
            match cycle % 4 {
                0 => drop(Raw::connect(parent.pipe())),
                1 => drop(Raw::greet(parent.pipe(), r#"<hello acks="true"/>"#)),
                _ => assert_eq!(*Mirror::<u32>::connect(parent.pipe()).unwrap().read(), cycle),
            }
        }
        eventually("the connections are cleaned up", || threads_and_descriptors() == idle);

        let silent = Raw::connect(parent.pipe());
        let pid = parent.spawn(&mut viewer).unwrap();
        parent.wait_for_children(1, PATIENCE).unwrap();
        let kept = closes.then(|| {
            let _some_were_lost = parent.close(PATIENCE);
            parent.clone()
        });
        drop((parent, silent));
        assert!(!fs::exists(format!("/proc/{pid}")).unwrap());
        assert_eq!(fs::read_dir(&directory).unwrap().count(), 0);
        eventually("everything is cleaned up", || threads_and_descriptors() == start);
        drop(kept);
    }

    let parent = Parent::builder(0_u32)
        .feed(WAIT, |_, outlet| {
            outlet.send(&()).unwrap();
            outlet.wait_closed();
        })
        .fallback(|_, mut client| {
            let mut writer = client.writer();
            std::io::copy(&mut client, &mut writer).map(drop)
        });
    let parent = parent.listen().unwrap();
    let idle = threads_and_descriptors();
    let open_both = || {
        let mut items = Caller::connect(parent.pipe()).unwrap().open(WAIT, &()).unwrap();
        let mut old_client = Raw::connect(parent.pipe());
        old_client.send("echo");
        assert_eq!((items.next(), old_client.line()), (Some(Ok(())), "echo".into()));
        (items, old_client)
    };
    for _ in 0..100 {
        drop(open_both());
    }
    eventually("feeds and old clients are cleaned up", || threads_and_descriptors() == idle);
    let (items, _old_client) = open_both();
    drop((parent, items));
    eventually("only our end is left", || threads_and_descriptors() == [start[0], start[1] + 1]);
}
