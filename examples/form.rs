//! A form that validates as you type, and asks before it loses changes. It needs no pipe.
//!
//! `cargo run --example form`

use std::error::Error;
use std::io;

use pipemirror::Model;
use pipemirror::model::Tracked;

#[derive(Model, Debug)]
struct Account {
    #[model(validate = long_enough)]
    name: String,
    #[model(validate = has_at_sign, eq = same_address)]
    email: String,
}

fn long_enough(name: &str) -> Option<&'static str> {
    (name.chars().count() < 3).then_some("needs at least three characters")
}

fn has_at_sign(email: &str) -> Option<&'static str> {
    (!email.contains('@')).then_some("needs an @")
}

fn same_address(a: &str, b: &str) -> bool {
    a.eq_ignore_ascii_case(b)
}

fn main() -> Result<(), Box<dyn Error>> {
    let mut form =
        Tracked::new(Account { name: "guest".into(), email: "guest@example.com".into() });
    form.keep_history(100);
    let _shown = form
        .watching(|account| account.name())
        .and(|account| account.email())
        .call(|account| println!("{} <{}>", account.name, account.email));

    println!("Type: name TEXT, email TEXT, undo, redo, revert, save or quit.");
    let mut lines = io::stdin().lines();
    while let Some(line) = lines.next().transpose()? {
        match line.split_once(' ').unwrap_or((&line, "")) {
            ("name", text) => {
                form.edit(|account| account.name().set(text))?;
            }
            ("email", text) => {
                form.edit(|account| account.email().set(text))?;
            }
            ("undo", _) => {
                form.undo()?;
            }
            ("redo", _) => {
                form.redo()?;
            }
            ("revert", _) => {
                form.revert_changes()?;
            }
            ("save", _) if form.is_valid() => {
                println!("Saved {:?}", form.read());
                form.accept_changes();
            }
            ("save", _) => println!("Not saved."),
            ("quit", _) if form.is_changed() => {
                for change in form.changed_paths() {
                    println!("{} is unsaved", change.path);
                }
                println!("Quit anyway? [y/N]");
                if lines.next().transpose()?.as_deref() == Some("y") {
                    break;
                }
            }
            ("quit", _) => break,
            (other, _) => println!("There is no command {other:?}."),
        }
        for error in form.errors() {
            println!("! {error}");
        }
    }
    Ok(())
}
