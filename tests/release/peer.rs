//! A parent or a child that obeys its input and answers each line with one. `check.py` builds it
//! against the release and against today's crates, so it may use only the release's public API.
//!
//! `peer parent PIPE`, `peer child PIPE FORMAT`, `peer dynamic PIPE FORMAT` or
//! `peer view PIPE FORMAT`.

use std::collections::BTreeMap;
use std::error::Error;
use std::io::{self, stdin};
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;

use pipemirror_child::{Mirror, MirrorBuilder, Observer, ProposeError, Update};
use pipemirror_model::{CursorOf, Model, Value};
use pipemirror_parent::Parent;
use world::{Dice, Room, World};

const TIMEOUT: Duration = Duration::from_secs(50);

type Outcome<T = ()> = Result<T, Box<dyn Error>>;

fn main() -> Outcome {
    let args: Vec<String> = std::env::args().skip(1).collect();
    match args.iter().map(String::as_str).collect::<Vec<_>>()[..] {
        ["parent", pipe] => parent(pipe),
        ["child", pipe, format] => {
            child::<World>(builder(pipe, format)?, |dice, world| dice.edit(world))
        }
        ["dynamic", pipe, format] => child::<Value>(builder(pipe, format)?, |dice, world| {
            world.key("name").set(dice.text());
        }),
        ["view", pipe, format] => {
            let builder = builder::<BTreeMap<String, Room>>(pipe, format)?.only("/rooms");
            child(builder, |dice, rooms| rooms.insert(dice.room_name(), dice.room()))
        }
        _ => Err("unknown role".into()),
    }
}

fn parent(pipe: &str) -> Outcome {
    let mut dice = Dice::new(1);
    let parent = Parent::builder(dice.world())
        .pipe(pipe)
        .writable_if(|_, operation| operation.path != "/note")
        .listen()?;
    println!("listening");
    for line in stdin().lines() {
        let line = line?;
        match line.split_once(' ').unwrap_or((&line, "")) {
            ("edit", count) => {
                let last = parent.seq() + count.parse::<u64>()?;
                while parent.seq() < last {
                    let _may_point_at_nothing = parent.edit(|world| dice.edit(world));
                }
                // So that a view has something to follow, whatever the dice did.
                let name = format!("room {last}");
                parent.edit(|world| world.rooms().insert(name, dice.room()))?;
                println!("{}", parent.seq());
            }
            ("seq", _) => println!("{}", parent.seq()),
            ("get", pointer) => {
                let model = Value::from_model(&*parent.read())?;
                println!("{}", model.pointer(&pointer.parse()?).ok_or("nothing is there")?);
            }
            ("verify", _) => {
                parent.wait_for_acks(parent.seq(), TIMEOUT)?;
                println!("{}", parent.verify(TIMEOUT)?);
            }
            ("formats", _) => {
                let children = parent.children();
                let formats: Vec<_> = children.iter().map(|it| it.format.to_string()).collect();
                println!("{}", formats.join(" "));
            }
            _ => return Err(format!("unknown command: {line}").into()),
        }
    }
    Ok(parent.close(TIMEOUT)?)
}

fn builder<T: Model>(pipe: &str, format: &str) -> Outcome<MirrorBuilder<T>> {
    Ok(Mirror::builder().pipe(pipe).format(format.parse()?).timeout(TIMEOUT).reconnect(true))
}

struct SnapshotCounter(Arc<AtomicUsize>);

impl<T> Observer<T> for SnapshotCounter {
    fn update(&mut self, update: &Update, _: &T) -> io::Result<()> {
        if update.is_snapshot() {
            self.0.fetch_add(1, Ordering::SeqCst);
        }
        Ok(())
    }
}

fn child<T: Model>(
    builder: MirrorBuilder<T>,
    edit: fn(&mut Dice, &mut CursorOf<'_, T>),
) -> Outcome {
    let mut dice = Dice::new(2);
    let snapshots = Arc::new(AtomicUsize::new(0));
    let mirror = builder.observer(SnapshotCounter(Arc::clone(&snapshots))).connect()?;
    println!("connected");
    for line in stdin().lines() {
        let line = line?;
        match line.split_once(' ').unwrap_or((&line, "")) {
            ("get", seq) => {
                mirror.wait_for_seq(seq.parse()?, TIMEOUT)?;
                println!("{}", Value::from_model(&*mirror.read())?);
            }
            ("propose", count) => {
                let mut committed = 0;
                let mut refused = 0;
                for _ in 0..count.parse()? {
                    match mirror.propose(TIMEOUT, |model| edit(&mut dice, model)) {
                        Ok(commit) => committed += u64::from(!commit.is_empty()),
                        Err(ProposeError::Refused(pipemirror_child::Refusal::ReadOnly(_))) => {
                            refused += 1;
                        }
                        Err(ProposeError::Edit(_points_at_nothing)) => {}
                        Err(error) => return Err(error.into()),
                    }
                }
                println!("[{committed},{refused}]");
            }
            ("snapshots", _) => println!("{}", snapshots.load(Ordering::SeqCst)),
            ("state", _) => println!("{}", mirror.state()),
            _ => return Err(format!("unknown command: {line}").into()),
        }
    }
    Ok(())
}
