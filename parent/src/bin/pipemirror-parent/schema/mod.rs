//! Holds the model to a JSON Schema.

mod faults;

use std::error::Error;
use std::path::Path;

use jsonschema::{Retrieve, Uri, Validator};
use pipemirror_cli::file::{ModelFile, in_file};
use pipemirror_parent::{Tracked, Value};
use serde_json::Value as Json;
use url::Url;

/// One wrong column can break a rule in every row.
const MOST_FAULTS: usize = 10;

/// Makes `model` refuse each commit that breaks the schema at `path`. Fails if it does already.
pub(crate) fn enforce(path: &Path, model: &mut Tracked<Value>) -> Result<(), String> {
    let location = path.canonicalize().map_err(|error| in_file(path, error))?;
    let validator = compile(&location)
        .map_err(|cause| in_file(path, format_args!("not a usable schema: {cause}")))?;
    model.add_validator(
        |model| model,
        move |model: &Value| {
            let mut faults = Vec::new();
            let model = json(model);
            faults::collect(&validator.iter_errors(&model).collect::<Vec<_>>(), &mut faults);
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

fn compile(path: &Path) -> Result<Validator, String> {
    let url = Url::from_file_path(path).map_err(|()| "the path has no URL")?;
    let mut options = jsonschema::options()
        .with_base_uri(escaped(url.as_str()))
        .with_retriever(LocalFiles)
        // Draft 7 leaves it open whether these are checked, and later drafts forbid it.
        .without_content_media_type_support("application/json");
    for encoding in ["base16", "base32", "base32hex", "base64", "base64url"] {
        options = options.without_content_encoding_support(encoding);
    }
    options.build(&read(path)?).map_err(|error| match error.instance_path().as_str() {
        "" => error.to_string(),
        place => format!("at {place}: {error}"),
    })
}

/// Reads a schema as any model file is read.
fn read(path: &Path) -> Result<Json, String> {
    let mut schema = json(&ModelFile::load(path)?.1);
    escape_references(&mut schema);
    Ok(schema)
}

/// People write `"$ref": "my größe.json"`, which is not yet a URI.
fn escape_references(schema: &mut Json) {
    match schema {
        Json::Array(items) => {
            for item in items {
                escape_references(item);
            }
        }
        Json::Object(map) => {
            for (key, value) in map {
                match (key.as_str(), value) {
                    ("$ref" | "$id", Json::String(reference)) => *reference = escaped(reference),
                    // These are data.
                    ("enum", Json::Array(_)) | ("const", _) => {}
                    (_, other) => escape_references(other),
                }
            }
        }
        Json::Null | Json::Bool(_) | Json::Number(_) | Json::String(_) => {}
    }
}

/// With `%` and two digits for each byte that a URI's path cannot have.
fn escaped(reference: &str) -> String {
    let mut uri = String::new();
    for byte in reference.bytes() {
        if byte.is_ascii_graphic() && !br#""<>[\]^`{|}"#.contains(&byte) {
            uri.push(byte.into());
        } else {
            uri.push_str(&format!("%{byte:02X}"));
        }
    }
    uri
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

/// Reads the schemas that a schema refers to.
struct LocalFiles;

impl Retrieve for LocalFiles {
    fn retrieve(&self, uri: &Uri<String>) -> Result<Json, Box<dyn Error + Send + Sync>> {
        let local = Some(Url::parse(uri.as_str())?).filter(|url| url.scheme() == "file");
        let path = local.and_then(|url| url.to_file_path().ok());
        Ok(read(&path.ok_or("nothing is fetched from the network: refer to a local copy")?)?)
    }
}
