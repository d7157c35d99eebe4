//! The other process, for tests that need a typed one. The first argument is its role.

use std::error::Error;
use std::io::stdin;
use std::process::{Command, ExitCode};

use pipemirror_child::{Method, Mirror, Model, Value};
use pipemirror_parent::Parent;
use pipemirror_tests::versions::{new, old};
use pipemirror_tests::{PATIENCE, Raw};

type Outcome<T = ()> = Result<T, Box<dyn Error>>;

fn main() -> ExitCode {
    let args: Vec<String> = std::env::args().skip(1).collect();
    let outcome = match args.iter().map(String::as_str).collect::<Vec<_>>()[..] {
        ["increment", format] => increment(format),
        ["old", format, pipe] => older(format, pipe),
        ["new", format, pipe] => newer(format, pipe),
        ["flood", child] => flood(child),
        ["stall", pipe] => stall(pipe),
        ["progress", format] => follow_progress(format),
        ["launch", child] => launch(child),
        ["never-answer", pipe] => never_answer(pipe),
        ["trusting", pipe] => {
            let model = Mirror::<Value>::builder().pipe(pipe).trust(|_| true).fetch();
            println!("{}", model.map_or_else(|error| error.to_string(), |model| model.to_string()));
            Ok(())
        }
        _ => Err("unknown role".into()),
    };
    match outcome {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("{error}");
            ExitCode::FAILURE
        }
    }
}

fn increment(format: &str) -> Outcome {
    let counter = Mirror::<u64>::builder().format(format.parse()?).timeout(PATIENCE).connect()?;
    for _ in 0..1000 {
        counter.propose_retrying(PATIENCE, |count| count.update(|count| count + 1))?;
    }
    Ok(())
}

fn connect<T: Model>(format: &str, pipe: &str) -> Outcome<Mirror<T>> {
    Ok(Mirror::builder().pipe(pipe).format(format.parse()?).connect()?)
}

fn print_at_goodbye<T: Model>(mirror: &Mirror<T>) -> Outcome {
    println!("proposed");
    mirror.wait_closed()?;
    println!("{}", Value::from_model(&*mirror.read())?);
    Ok(())
}

fn older(format: &str, pipe: &str) -> Outcome {
    let mirror = connect::<old::Board>(format, pipe)?;
    let mut board = mirror.read().clone();
    board.name = "from old".into();
    let changes: [fn(&mut Vec<old::Card>); 3] = [
        |cards| cards.rotate_left(1),
        |cards| cards[1].points *= 10,
        |cards| cards.push(old::Card { points: 4, ..Default::default() }),
    ];
    let mut all_at_once = board.clone();
    for change in changes.iter() {
        change(&mut all_at_once.cards);
    }
    eprintln!("{}", mirror.propose(PATIENCE, |whole| whole.set(all_at_once)).unwrap_err());
    for change in changes {
        change(&mut board.cards);
        mirror.propose(PATIENCE, |whole| whole.set(board.clone()))?;
    }
    print_at_goodbye(&mirror)
}

fn newer(format: &str, pipe: &str) -> Outcome {
    let mirror = connect::<new::Board>(format, pipe)?;
    mirror.propose(PATIENCE, |board| {
        board.title().set("from new");
        board.cards().push(new::Card {
            colour: "grey".into(),
            mood: new::Mood::Working(1),
            points: 3,
        });
    })?;
    print_at_goodbye(&mirror)
}

/// Commits 500 MB while the test has stopped one of three children.
fn flood(child: &str) -> Outcome {
    let parent = Parent::builder(String::new()).listen()?;
    let pids =
        [(); 3].map(|()| parent.spawn(Command::new(child).args(["--output", "none"])).unwrap());
    parent.wait_for_children(3, PATIENCE)?;
    println!("{}", pids[0]);
    stdin().read_line(&mut String::new())?;
    for n in 0..5000 {
        parent.edit(|text| text.set((n % 10).to_string().repeat(100_000)))?;
    }
    pipemirror_tests::eventually("two are current", || {
        parent.children().iter().filter(|child| child.lag == 0).count() == 2
    });
    println!("the others are current");
    stdin().read_line(&mut String::new())?;
    parent.wait_for_acks(parent.seq(), PATIENCE)?;
    println!("{} mirrors are equal", parent.verify(PATIENCE)?);
    Ok(parent.close(PATIENCE)?)
}

/// Reads the start of a snapshot, and then waits to be killed.
fn stall(pipe: &str) -> Outcome {
    let raw = Raw::greet(pipe, r#"<hello acks="true"/>"#);
    raw.stream.read(&mut [0; 100], None)?;
    println!("the snapshot has begun");
    stdin().read_line(&mut String::new())?;
    Ok(())
}

/// Prints each change of a counter, while a call counts it up.
fn follow_progress(format: &str) -> Outcome {
    let counter = Mirror::<u64>::builder().format(format.parse()?).timeout(PATIENCE).connect()?;
    let _watch = counter.watch(|count| count, |count| println!("at {}", count.new.unwrap()));
    let result = counter.call(Method::<u64, String>::new("count"), &3, PATIENCE)?;
    println!("{result} at {}", *counter.read());
    Ok(())
}

/// A parent that waits to be killed inside a handler.
fn never_answer(pipe: &str) -> Outcome {
    let hang = |_: &Parent<()>, _call| {
        println!("called");
        loop {
            std::thread::park();
        }
    };
    let _parent =
        Parent::builder(()).pipe(pipe).method(Method::<(), ()>::new("hang"), hang).listen()?;
    stdin().read_line(&mut String::new())?;
    Ok(())
}

/// Starts the real child, and exits.
#[allow(clippy::zombie_processes, reason = "a launcher does not wait")]
fn launch(child: &str) -> Outcome {
    Command::new(child).args(["--output", "none"]).spawn()?;
    Ok(())
}
