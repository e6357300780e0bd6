//! Every link in the Markdown leads somewhere, on a repository's web site and in the API reference.

use std::{
    collections::BTreeSet,
    fs,
    path::{Path, PathBuf},
};

use pulldown_cmark::{BrokenLink, Event, LinkType, Options, Parser, Tag, TagEnd};

const MODULES: &str = "src/manual/mod.rs";
const RUSTDOC_LINKS: &str = "src/manual/links.md";
const MANUAL: &str = "crate::manual::";
/// Rustdoc's own pages have these ids, so a heading with one of them gets another.
const TAKEN_BY_RUSTDOC: &[&str] =
    &["fields", "help", "implementations", "layout", "search", "settings", "variants"];

#[derive(Default)]
struct Page {
    anchors: BTreeSet<String>,
    links: Vec<String>,
    undefined_labels: Vec<String>,
}

impl Page {
    fn parse(markdown: &str) -> Self {
        let (mut page, mut undefined, mut heading) = (Self::default(), Vec::new(), String::new());
        let note = |link: BrokenLink| {
            if link.link_type == LinkType::Reference {
                undefined.push(link.reference.to_string());
            }
            None
        };
        let options = Options::ENABLE_TABLES;
        for event in Parser::new_with_broken_link_callback(markdown, options, Some(note)) {
            match event {
                Event::Start(Tag::Heading { .. }) => heading.clear(),
                Event::Text(text) | Event::Code(text) => heading.push_str(&text),
                Event::End(TagEnd::Heading(_)) => drop(page.anchors.insert(anchor(&heading))),
                Event::Start(Tag::Link { dest_url, .. } | Tag::Image { dest_url, .. })
                    if !dest_url.contains("://") =>
                {
                    page.links.push(dest_url.to_string());
                }
                _ => {}
            }
        }
        Self { undefined_labels: undefined, ..page }
    }
}

fn anchor(heading: &str) -> String {
    let kept = heading.chars().filter(|c| c.is_alphanumeric() || " -_".contains(*c));
    kept.collect::<String>().to_lowercase().replace(' ', "-")
}

fn read(path: impl AsRef<Path>) -> String {
    fs::read_to_string(path).unwrap()
}

fn files(directory: impl AsRef<Path>, extension: &str) -> Vec<PathBuf> {
    let paths = fs::read_dir(directory).unwrap().map(|entry| entry.unwrap().path());
    paths
        .flat_map(|path| if path.is_dir() { files(path, extension) } else { vec![path] })
        .filter(|path| path.extension().is_some_and(|found| found == extension))
        .collect()
}

/// Whether `link`, which is written in the file `from`, leads to a file and to its heading.
fn resolves(from: &Path, link: &str) -> bool {
    let (file, anchor) = link.split_once('#').unwrap_or((link, ""));
    let target = if file.is_empty() { from.to_owned() } else { from.with_file_name(file) };
    target.exists() && (anchor.is_empty() || Page::parse(&read(target)).anchors.contains(anchor))
}

/// What a link from one page of the manual to another must be in rustdoc.
fn for_rustdoc(link: &str) -> String {
    match link.split_once(".md") {
        Some((page, anchor)) => format!("{MANUAL}{}{anchor}", page.replace('-', "_")),
        None => link.to_owned(),
    }
}

fn is_taken(link: &str) -> bool {
    link.split_once('#').is_some_and(|(_, anchor)| TAKEN_BY_RUSTDOC.contains(&anchor))
}

fn assert_none(problems: &[String]) {
    assert!(problems.is_empty(), "\n{}", problems.join("\n"));
}

#[test]
fn a_missing_file_heading_or_label_is_noticed() {
    let from = Path::new("docs/tokens.md");
    assert!(resolves(from, "offline.md#the-store") && resolves(from, "#granting"));
    assert!(!resolves(from, "offline.md#granting") && !resolves(from, "missing.md"));
    assert_eq!(Page::parse("[text][label] and `[code][span]`").undefined_labels, ["label"]);
}

#[test]
fn links_work_on_a_repositorys_web_site() {
    let mut problems = Vec::new();
    for file in files("docs", "md").into_iter().chain(["README.md".into(), "CHANGELOG.md".into()]) {
        let Page { links, undefined_labels, .. } = Page::parse(&read(&file));
        let name = file.display();
        let broken = links.iter().filter(|link| !resolves(&file, link));
        problems.extend(broken.map(|link| format!("{name}: {link} leads nowhere")));
        problems.extend(undefined_labels.iter().map(|it| format!("{name}: [{it}] is undefined")));
    }
    assert_none(&problems);
}

#[test]
fn the_api_reference_has_every_page_with_the_same_links() {
    let mut problems = Vec::new();
    for file in files("docs", "md") {
        let (name, text) = (file.file_name().unwrap().to_str().unwrap(), read(&file));
        let module = for_rustdoc(name).replace(MANUAL, "");
        if !read(MODULES).contains(&format!(" {module}: {name:?},")) {
            problems.push(format!("{MODULES} lacks {name}"));
        }
        let in_rustdoc = Page::parse(&format!("{}\n{text}", read(RUSTDOC_LINKS))).links;
        for (link, found) in Page::parse(&text).links.iter().zip(in_rustdoc) {
            let (label, wanted) = (link.replace(".md", ""), for_rustdoc(link));
            if link.contains('/') || !link.contains(".md") && !link.starts_with('#') {
                problems.push(format!("{name}: {link} is not in the API reference"));
            } else if is_taken(link) {
                problems.push(format!("{name}: rustdoc renames the heading of {link}"));
            } else if found != wanted {
                problems.push(format!(
                    "{name}: write `[text][{label}]`, end the page with `[{label}]: {link}`, \
                     and put `[{label}]: {wanted}` in {RUSTDOC_LINKS}"
                ));
            }
        }
    }
    assert_none(&problems);
}

/// Rustdoc checks the page of such a link, but not its heading.
#[test]
fn links_from_the_source_lead_to_headings_of_the_manual() {
    let mut problems = Vec::new();
    for file in files("src", "rs").into_iter().chain([RUSTDOC_LINKS.into()]) {
        for rest in read(&file).split(MANUAL).skip(1) {
            let path = rest.split([')', '\n']).next().unwrap();
            let Some((module, anchor)) = path.split_once('#') else { continue };
            let link = format!("{}.md#{anchor}", module.replace('_', "-"));
            if !resolves(Path::new("docs/any.md"), &link) || is_taken(&link) {
                problems.push(format!("{}: {path} leads nowhere", file.display()));
            }
        }
    }
    assert_none(&problems);
}
