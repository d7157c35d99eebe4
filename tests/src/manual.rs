//! Makes each Rust example in the README and the manual a test.

macro_rules! pages {
    ($($name:ident: $path:literal,)*) => {
        $(
            #[doc = include_str!(concat!("../../", $path))]
            mod $name {}
        )*

        #[test]
        fn every_page_is_listed() {
            for page in std::fs::read_dir("../docs").unwrap() {
                let page = format!("docs/{}", page.unwrap().file_name().display());
                assert!(!page.ends_with(".md") || [$($path),*].contains(&page.as_str()), "{page}");
            }
        }
    };
}

pages! {
    readme: "README.md",
    architecture: "docs/architecture.md",
    binaries: "docs/binaries.md",
    calls: "docs/calls.md",
    children: "docs/children.md",
    dotnet: "docs/dotnet.md",
    dotnet_types: "docs/dotnet-types.md",
    existing: "docs/existing.md",
    feeds: "docs/feeds.md",
    files: "docs/files.md",
    guarantees: "docs/guarantees.md",
    interface: "docs/interface.md",
    model: "docs/model.md",
    node: "docs/node.md",
    performance: "docs/performance.md",
    processes: "docs/processes.md",
    protocol: "docs/protocol.md",
    python: "docs/python.md",
    service: "docs/service.md",
    tracking: "docs/tracking.md",
    web: "docs/web.md",
}
