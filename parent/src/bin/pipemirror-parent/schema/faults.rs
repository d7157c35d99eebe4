//! Puts the rules that a model breaks into words. Scripts read these, so the words are ours and not
//! the validator's.

use jsonschema::error::{TypeKind, ValidationErrorKind as Kind};
use jsonschema::{JsonType, ValidationError};
use serde_json::Value as Json;

/// Adds each broken rule, with its place in the model.
pub(super) fn collect(errors: &[ValidationError<'_>], faults: &mut Vec<String>) {
    // Each missing property is an error of its own.
    let is_same_rule = |a: &ValidationError<'_>, b: &ValidationError<'_>| {
        matches!(a.kind(), Kind::Required { .. })
            && a.schema_path() == b.schema_path()
            && a.instance_path() == b.instance_path()
    };
    for same in errors.chunk_by(is_same_rule) {
        let error = &same[0];
        let path = error.instance_path().as_str();
        let place = if path.is_empty() { "the model" } else { path };
        let mut rule = error.schema_path().as_str();
        if let Kind::PropertyNames { .. } = error.kind() {
            // The rule inside it comes next, as a fault of its own.
            rule = rule
                .rfind("/propertyNames")
                .map_or(rule, |at| &rule[..at + "/propertyNames".len()]);
        }
        faults.push(format!("{place}: {} (rule #{rule})", cause(same)));
        match error.kind() {
            Kind::AnyOf { context } | Kind::OneOfNotValid { context } => {
                for branch in context {
                    collect(branch, faults);
                }
            }
            Kind::PropertyNames { error } => collect(std::slice::from_ref(error), faults),
            _ => {}
        }
    }
}

/// What is wrong, for errors that share a rule and a place.
fn cause(same: &[ValidationError<'_>]) -> String {
    let error = &same[0];
    let got: &Json = error.instance();
    match error.kind() {
        Kind::Type { kind: TypeKind::Single(want) } => {
            format!("want {want}, but got {}", JsonType::from(got))
        }
        Kind::Type { kind: TypeKind::Multiple(want) } => {
            let want: Vec<_> = want.iter().map(|want| want.to_string()).collect();
            format!("want {}, but got {}", want.join(" or "), JsonType::from(got))
        }
        Kind::Enum { options } => match options.as_array().map_or(&[][..], Vec::as_slice) {
            options if !options.iter().all(is_scalar) => "enum failed".into(),
            [only] => format!("value must be {}", shown(only)),
            options => format!("value must be one of {}", list(options.iter().map(shown))),
        },
        Kind::Constant { expected_value } if is_scalar(expected_value) => {
            format!("value must be {}", shown(expected_value))
        }
        Kind::Minimum { limit } => format!("must be >={limit}, but got {got}"),
        Kind::Maximum { limit } => format!("must be <={limit}, but got {got}"),
        Kind::ExclusiveMinimum { limit } => format!("must be > {limit} but got {got}"),
        Kind::ExclusiveMaximum { limit } => format!("must be < {limit} but got {got}"),
        Kind::MultipleOf { multiple_of } => format!("{got} is not multipleOf {multiple_of}"),
        Kind::MinLength { limit } => format!("length must be >={limit}, but got {}", len(got)),
        Kind::MaxLength { limit } => format!("length must be <={limit}, but got {}", len(got)),
        Kind::Pattern { pattern } => {
            format!("{} does not match pattern {}", shown(got), quoted(pattern))
        }
        Kind::Format { format } => format!("{} is not valid {format}", shown(got)),
        Kind::MinItems { limit } => count("minimum", *limit, "items", got),
        Kind::MaxItems { limit } => count("maximum", *limit, "items", got),
        Kind::MinProperties { limit } => count("minimum", *limit, "properties", got),
        Kind::MaxProperties { limit } => count("maximum", *limit, "properties", got),
        Kind::Contains => "no items match contains schema".into(),
        Kind::MinContains { limit } => {
            format!("minimum {limit} items required to match contains schema")
        }
        Kind::MaxContains { limit } => {
            format!("maximum {limit} items required to match contains schema")
        }
        Kind::UniqueItems => equal_items(got),
        Kind::AdditionalItems { limit } => {
            format!("last {} additionalItems not allowed", len(got).saturating_sub(*limit))
        }
        Kind::AdditionalProperties { unexpected } | Kind::UnevaluatedProperties { unexpected } => {
            let names = list(unexpected.iter().map(|name| quoted(name)));
            format!("{} {names} not allowed", error.kind().keyword())
        }
        Kind::Required { .. } => {
            let missing = same.iter().filter_map(|error| match error.kind() {
                Kind::Required { property } => Some(shown(property)),
                _ => None,
            });
            format!("missing properties {}", list(missing))
        }
        Kind::PropertyNames { error } => format!("invalid property {}", shown(error.instance())),
        Kind::FalseSchema => "false schema".into(),
        Kind::OneOfNotValid { .. } => "oneOf failed, none matched".into(),
        Kind::OneOfMultipleValid { context } => {
            let matched = (0..context.len()).filter(|&index| context[index].is_empty());
            format!("oneOf failed, subschemas {} matched", list(matched.map(|at| at.to_string())))
        }
        Kind::BacktrackLimitExceeded { .. } => "the pattern takes too long to match".into(),
        other => format!("{} failed", other.keyword()),
    }
}

fn count(bound: &str, limit: u64, parts: &str, got: &Json) -> String {
    format!("{bound} {limit} {parts} required, but got {} {parts}", len(got))
}

fn equal_items(list: &Json) -> String {
    let mut seen = std::collections::HashMap::new();
    let mut items = list.as_array().into_iter().flatten().enumerate();
    match items.find_map(|(index, item)| Some((seen.insert(item, index)?, index))) {
        Some((first, second)) => format!("items at {first} and {second} are equal"),
        // Such as 1 and 1.0.
        None => "two items are equal".into(),
    }
}

fn len(value: &Json) -> usize {
    match value {
        Json::String(text) => text.chars().count(),
        Json::Array(items) => items.len(),
        Json::Object(map) => map.len(),
        Json::Null | Json::Bool(_) | Json::Number(_) => 0,
    }
}

fn is_scalar(value: &Json) -> bool {
    !value.is_array() && !value.is_object()
}

fn shown(scalar: &Json) -> String {
    scalar.as_str().map_or_else(|| scalar.to_string(), quoted)
}

fn quoted(text: &str) -> String {
    let escaped = format!("{text:?}").replace("\\\"", "\"").replace('\'', "\\'");
    format!("'{}'", &escaped[1..escaped.len() - 1])
}

fn list(words: impl Iterator<Item = String>) -> String {
    words.collect::<Vec<_>>().join(", ")
}
