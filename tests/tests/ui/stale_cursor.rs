fn main() {
    let mut list = pipemirror_model::Tracked::new(vec![1_u32, 2]);
    let _ = list.edit(|list| {
        let mut first = list.at(0);
        list.remove(0);
        first.set(3);
    });
}
