//! A user's program, whose only dependency is the package `pipemirror`. `.ci/package` builds it under
//! two names for that package, and with each side alone.

use std::error::Error;

use pipemirror::Model;
use pipemirror::model::Tracked;

#[derive(Model, Default)]
struct Shop {
    #[model(validate = not_blank)]
    name: String,
    #[model(serde)]
    hours: std::ops::Range<u8>,
    goods: Vec<Goods<f64>>,
}

#[derive(Model, Debug, PartialEq)]
enum Goods<Price> {
    Free,
    Priced { price: Price },
}

fn not_blank(name: &str) -> Option<&'static str> {
    name.is_empty().then_some("is blank")
}

fn main() -> Result<(), Box<dyn Error>> {
    let mut shop = Tracked::new(Shop::default());
    assert!(!shop.is_valid());
    shop.edit(|shop| {
        shop.name().set("Corner");
        shop.goods().push(Goods::Priced { price: 2.0 });
        shop.goods().at(0).priced().price().set(2.5);
    })?;
    assert!(shop.is_valid());
    assert_eq!(shop.read().goods, [Goods::Priced { price: 2.5 }]);

    #[cfg(feature = "parent")]
    let parent = pipemirror::Parent::builder(Shop::default()).listen()?;
    #[cfg(feature = "parent")]
    parent.edit(|shop| shop.goods().push(Goods::Free))?;

    #[cfg(all(feature = "parent", feature = "child"))]
    assert_eq!(pipemirror::Mirror::<Shop>::connect(parent.pipe())?.read().goods, [Goods::Free]);

    // With no parent to connect to, it is enough that this compiles.
    #[cfg(feature = "child")]
    let _connect = |pipe: &str| pipemirror::Mirror::<Shop>::connect(pipe).is_ok();
    Ok(())
}
