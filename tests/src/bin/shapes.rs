//! `shapes PIPE [SEED]`: a parent that serves the interface of `pipemirror_tests::shapes`.
//!
//! It prints `ready` when it listens, and closes when its standard input ends.

use std::error::Error;

fn main() -> Result<(), Box<dyn Error>> {
    let mut args = std::env::args().skip(1);
    let pipe = args.next().ok_or("usage: shapes PIPE [SEED]")?;
    let seed = args.next().map_or(Ok(0), |seed| seed.parse())?;

    let parent = pipemirror_tests::shapes::parent(seed).pipe(pipe).listen()?;
    println!("ready");
    std::io::copy(&mut std::io::stdin(), &mut std::io::sink())?;
    parent.close(pipemirror_tests::PATIENCE)?;
    Ok(())
}
