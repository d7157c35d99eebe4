use pipemirror_model::Model;

#[derive(Model)]
struct Unknown {
    #[model(renam = "b")]
    a: u8,
}

#[derive(Model)]
struct Clash {
    a: u8,
    #[model(rename = "a")]
    b: u8,
}

#[derive(Model)]
struct Skipped {
    #[model(skip, serde)]
    a: u8,
}

#[derive(Model)]
struct Computed {
    #[model(compute = u8::clone, from(price))]
    total: u8,
}

#[derive(Model)]
struct Borrowed<'a>(&'a str);

#[derive(Model)]
union Either {
    a: u8,
}

#[derive(Model)]
#[model(rename_all = "Title Case")]
struct Spelling;

#[derive(Model)]
enum OtherWithData {
    #[model(other)]
    Unknown(u8),
}

fn main() {}
