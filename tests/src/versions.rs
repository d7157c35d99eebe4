//! One model, as two versions of a program have it.

pub mod old {
    use pipemirror_model::Model;

    #[derive(Model, Clone, Default)]
    pub struct Board {
        pub name: String,
        pub retired: bool,
        pub cards: Vec<Card>,
    }

    #[derive(Model, Clone, Default)]
    pub struct Card {
        pub points: u32,
        pub mood: Mood,
    }

    #[derive(Model, Clone, Default)]
    pub enum Mood {
        #[default]
        Idle,
        Busy(u8),
    }
}

/// Fields and variants are reordered, renamed, widened, added and removed.
pub mod new {
    use pipemirror_model::Model;

    #[derive(Model, Clone)]
    pub struct Board {
        pub cards: Vec<Card>,
        #[model(alias = "name")]
        pub title: String,
    }

    #[derive(Model, Clone)]
    pub struct Card {
        #[model(default = || "grey".to_owned())]
        pub colour: String,
        pub mood: Mood,
        pub points: u64,
    }

    #[derive(Model, Clone, Debug, PartialEq)]
    pub enum Mood {
        Away,
        #[model(alias = "Busy")]
        Working(u8),
        Idle,
    }
}
