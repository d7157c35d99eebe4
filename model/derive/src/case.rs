//! `rename_all`: the spellings that serde has, with the results that it gives.

use syn::meta::ParseNestedMeta;
use syn::{Error, LitStr, Result};

#[derive(Clone, Copy)]
pub(crate) enum Case {
    Lower,
    Upper,
    Pascal,
    Camel,
    /// Words, in lower or upper case, with this between them.
    Separated {
        by: &'static str,
        is_upper: bool,
    },
}

const SPELLINGS: [(&str, Case); 8] = [
    ("lowercase", Case::Lower),
    ("UPPERCASE", Case::Upper),
    ("PascalCase", Case::Pascal),
    ("camelCase", Case::Camel),
    ("snake_case", Case::Separated { by: "_", is_upper: false }),
    ("SCREAMING_SNAKE_CASE", Case::Separated { by: "_", is_upper: true }),
    ("kebab-case", Case::Separated { by: "-", is_upper: false }),
    ("SCREAMING-KEBAB-CASE", Case::Separated { by: "-", is_upper: true }),
];

impl Case {
    /// The one that is named after an option's `=`.
    pub(crate) fn parse(meta: &ParseNestedMeta<'_>) -> Result<Self> {
        let given: LitStr = meta.value()?.parse()?;
        let found = SPELLINGS.iter().find(|(spelling, _)| *spelling == given.value());
        found.map(|&(_, case)| case).ok_or_else(|| {
            let known = SPELLINGS.map(|(spelling, _)| spelling);
            Error::new(given.span(), format_args!("expected one of {known:?}"))
        })
    }

    /// For a name in snake case.
    pub(crate) fn of_field(self, name: &str) -> String {
        let pascal = || name.split('_').map(|word| with_first(word, char::to_ascii_uppercase));
        match self {
            Self::Lower => name.to_owned(),
            Self::Upper => name.to_ascii_uppercase(),
            Self::Pascal => pascal().collect(),
            Self::Camel => with_first(&String::from_iter(pascal()), char::to_ascii_lowercase),
            Self::Separated { by, is_upper: true } => name.to_ascii_uppercase().replace('_', by),
            Self::Separated { by, is_upper: false } => name.replace('_', by),
        }
    }

    /// For a name in Pascal case.
    pub(crate) fn of_variant(self, name: &str) -> String {
        match self {
            Self::Lower => name.to_ascii_lowercase(),
            Self::Upper => name.to_ascii_uppercase(),
            Self::Pascal => name.to_owned(),
            Self::Camel => with_first(name, char::to_ascii_lowercase),
            Self::Separated { .. } => {
                let mut snake = String::new();
                for letter in name.chars() {
                    if letter.is_uppercase() && !snake.is_empty() {
                        snake.push('_');
                    }
                    snake.push(letter.to_ascii_lowercase());
                }
                self.of_field(&snake)
            }
        }
    }
}

fn with_first(word: &str, change: fn(&char) -> char) -> String {
    let mut letters = word.chars();
    letters.next().iter().map(change).chain(letters).collect()
}
