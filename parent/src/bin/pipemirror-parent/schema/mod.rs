//! Holds the model to a JSON Schema.

mod faults;
mod spelling;

use std::error::Error;
use std::path::Path;
use std::sync::{Arc, OnceLock};

use jsonschema::{Draft, Registry, Retrieve, Uri, Validator};
use pipemirror_cli::file::{ModelFile, in_file};
use pipemirror_parent::{Tracked, Value};
use pipemirror_protocol::__private::interface::Document;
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

/// The interface of a parent whose model has the schema at `path`. It is named after the model's file.
pub(crate) fn interface(path: &Path, model: Option<&Path>) -> Result<Document, String> {
    let name =
        model.and_then(Path::file_stem).map_or("model".into(), |stem| stem.to_string_lossy());
    let schema = ModelFile::load_value(path).map_err(|cause| in_file(path, cause))?;
    Ok(Document::of_schema(&name, &schema))
}

fn compile(path: &Path) -> Result<Validator, String> {
    let url = Url::from_file_path(path).map_err(|()| "the path has no URL")?;
    let schema = read(path)?;
    let files = LocalFiles::default();
    let mut registry = Registry::new().retriever(files.clone());
    if let Some(dialect) = schema["$schema"].as_str()
        && Draft::default().detect(&schema) == Draft::Unknown
    {
        registry = registry.add(dialect, read_url(dialect)?).map_err(|error| error.to_string())?;
    }
    let registry = registry.prepare().map_err(|error| error.to_string())?;
    let mut options = jsonschema::options()
        .with_base_uri(spelling::uri(url.as_str()))
        .with_registry(&registry)
        .with_retriever(files.clone())
        // Draft 7 leaves it open whether these are checked, and later drafts forbid it.
        .without_content_media_type_support("application/json");
    for encoding in ["base16", "base32", "base32hex", "base64", "base64url"] {
        options = options.without_content_encoding_support(encoding);
    }
    options.build(&schema).map_err(|error| {
        let cause = match error.instance_path().as_str() {
            "" => error.to_string(),
            place => format!("at {place}: {error}"),
        };
        files.first_failure.get().cloned().unwrap_or(cause)
    })
}

/// Reads a schema as any model file is read.
fn read(path: &Path) -> Result<Json, String> {
    let mut schema = json(&ModelFile::load_value(path)?);
    spelling::respell(&mut schema);
    Ok(schema)
}

fn read_url(url: &str) -> Result<Json, String> {
    let local = Url::parse(url).ok().filter(|url| url.scheme() == "file");
    let schema = match local.and_then(|url| url.to_file_path().ok()) {
        Some(path) => read(&path),
        None => Err("nothing is fetched from the network: refer to a local copy".into()),
    };
    schema.map_err(|cause| format!("error loading {url}: {cause}"))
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
#[derive(Clone, Default)]
struct LocalFiles {
    first_failure: Arc<OnceLock<String>>,
}

impl Retrieve for LocalFiles {
    fn retrieve(&self, uri: &Uri<String>) -> Result<Json, Box<dyn Error + Send + Sync>> {
        // This is asked even for a definition that nothing uses, which must not matter. So what
        // cannot be read becomes a schema that fails to compile, if it comes to that.
        Ok(read_url(uri.as_str()).unwrap_or_else(|cause| {
            self.first_failure.get_or_init(|| cause);
            serde_json::json!({ "type": "unreadable" })
        }))
    }
}
