use pipemirror_protocol::interface::Document;

pub(super) fn print(_: &Document) -> String {
    unimplemented!("the python printer")
}
