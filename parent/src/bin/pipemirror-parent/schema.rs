//! Holds the model to a JSON Schema.

use std::error::Error;
use std::path::Path;

use boon::{Compiler, ErrorKind, Schemas, UrlLoader, ValidationError};
use pipemirror_cli::file::{ModelFile, in_file};
use pipemirror_parent::{Tracked, Value};
use serde_json::Value as Json;
use url::Url;

/// One wrong column can break a rule in every row.
const MOST_FAULTS: usize = 10;

/// Makes `model` refuse each commit that breaks the schema at `path`. Fails if it does already.
pub(crate) fn enforce(path: &Path, model: &mut Tracked<Value>) -> Result<(), String> {
    let location = path.canonicalize().map_err(|error| in_file(path, error))?;
    let url = Url::from_file_path(location).map_err(|()| in_file(path, "the path has no URL"))?;
    let mut compiler = Compiler::new();
    let mut schemas = Schemas::new();
    compiler.use_loader(Box::new(LocalFiles));
    let schema = compiler.compile(url.as_str(), &mut schemas).map_err(|error| {
        // It lays its causes out as a tree, and a message is one line.
        let cause = format!("{error:#}").lines().map(str::trim).collect::<Vec<_>>().join(" ");
        in_file(path, format_args!("not a usable schema: {cause}"))
    })?;
    model.add_validator(
        |model| model,
        move |model: &Value| {
            let mut faults = Vec::new();
            if let Err(error) = schemas.validate(&json(model), schema) {
                collect(&error, &mut faults);
            }
            if faults.len() > MOST_FAULTS {
                let more = faults.drain(MOST_FAULTS..).count();
                faults.push(format!("and {more} more"));
            }
            faults
        },
    );
    model.reject_invalid(true);
    let faults: Vec<_> = model.errors().iter().map(ToString::to_string).collect();
    if !faults.is_empty() {
        return Err(format!("the model breaks {}: {}", path.display(), faults.join("; ")));
    }
    Ok(())
}

/// Adds each broken rule, with its place in the model.
fn collect(error: &ValidationError<'_, '_>, faults: &mut Vec<String>) {
    let only_groups = matches!(
        error.kind,
        ErrorKind::Group
            | ErrorKind::Schema { .. }
            | ErrorKind::Reference { .. }
            | ErrorKind::AllOf
    );
    if !only_groups || error.causes.is_empty() {
        let path = error.instance_location.to_string();
        let place = if path.is_empty() { "the model" } else { &path };
        let holder = error.schema_url.split_once('#').map_or("", |(_, fragment)| fragment);
        let keyword = error.kind.keyword_path().map(|path| format!("/{path}")).unwrap_or_default();
        faults.push(format!("{place}: {} (rule #{holder}{keyword})", error.kind));
    }
    for cause in error.causes.iter() {
        collect(cause, faults);
    }
}

/// The value as it would be printed.
fn json(value: &Value) -> Json {
    match value {
        Value::Null => Json::Null,
        Value::Bool(flag) => (*flag).into(),
        Value::Float(float) if float.is_finite() => (*float).into(),
        Value::Text(text) => text.as_str().into(),
        Value::List(items) => items.iter().map(json).collect(),
        Value::Map(map) => map.iter().map(|(key, value)| (key.as_str(), json(value))).collect(),
        other => (other.as_i64().map(Json::from))
            .unwrap_or_else(|| other.to_string().parse().unwrap_or_default()),
    }
}

/// Reads a schema, and those that it refers to, as any model file is read.
struct LocalFiles;

impl UrlLoader for LocalFiles {
    fn load(&self, url: &str) -> Result<Json, Box<dyn Error>> {
        let local = Some(Url::parse(url)?).filter(|url| url.scheme() == "file");
        let path = local.and_then(|url| url.to_file_path().ok());
        let path = path.ok_or("nothing is fetched from the network: refer to a local copy")?;
        Ok(json(&ModelFile::load(&path)?.1))
    }
}
