//! One publish that adds or removes many keys of a map, in the parent and in a mirror.

use std::collections::HashMap;
use std::time::{Duration, Instant};

use anyhow::Result;
use pipemirror_child::Mirror;
use pipemirror_parent::{Parent, Value};

use crate::figures::Results;
use crate::options::Options;
use crate::report::Bound::AtMost;
use crate::report::Report;

const PATIENCE: Duration = Duration::from_secs(600);

/// Each case, with one in how many of the keys the smaller map lacks, and whether that map comes first.
const CASES: [(&str, usize, bool); 4] = [
    ("filling an empty map", 1, true),
    ("adding every tenth key", 10, true),
    ("removing every tenth key", 10, false),
    ("removing every other key", 2, false),
];

pub(super) fn run(options: &Options, report: &mut Report) -> Result<()> {
    let keys = options.size(10_000, 1000);
    report.section(
        "Many keys",
        &format!(
            "One `publish` that adds or removes keys all over a `HashMap` of {keys} keys, and of ten \
             times as many. The time runs until a `Mirror<Value>` in the same process has acknowledged it."
        ),
    );
    let names = CASES.map(|(name, ..)| name);
    let results = Results::measure(&names, options.runs(), |name| {
        let &(_, lacks_one_in, adds) = CASES.iter().find(|(own, ..)| own == name).expect("a case");
        let measure = |keys| measure(keys, lacks_one_in, adds);
        let [few, many] = [measure(keys)?, measure(10 * keys)?];
        Ok(Some([few, many, many / few]))
    })?;
    report.table(&results, ["ms", "ten times the keys, ms", "ratio"], None);
    for name in names {
        let ratio = results.get(name, 2).map(|figure| figure.median());
        report.target(&format!("{name}, ten times the keys"), ratio, AtMost(20.0));
    }
    Ok(())
}

fn measure(keys: usize, lacks_one_in: usize, adds: bool) -> Result<f64> {
    let entry =
        |number: usize| (format!("key {number:08}"), format!("a value of some length, {number}"));
    let full: HashMap<_, _> = (0..keys).map(entry).collect();
    let lacking: HashMap<_, _> = (0..keys).filter(|n| n % lacks_one_in != 0).map(entry).collect();
    let (old, new) = if adds { (&lacking, &full) } else { (&full, &lacking) };

    let parent = Parent::builder(Value::from_serde(old)?).listen()?;
    let _mirror = Mirror::<Value>::connect(parent.pipe())?;
    let start = Instant::now();
    parent.wait_for_acks(parent.publish(new)?.seq(), PATIENCE)?;
    Ok(start.elapsed().as_secs_f64() * 1e3)
}
