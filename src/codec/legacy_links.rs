//! Links as older Chat SDKs write them: in `meta`, beside a plain text.

use std::ops::Range;

use serde_json::Value;

use super::fields::Fields;
use crate::{
    conventions::{
        markup::{MOST_LINKS, link_to},
        references::LEGACY_LINKS,
    },
    model::{Link, RichText},
};

/// `None` if `meta` links nothing in this text. What does not fit the text is left out.
pub(super) fn read(text: &str, meta: &Fields) -> Option<RichText> {
    let [users, channels, urls] = LEGACY_LINKS.map(|key| meta.value(key));
    let mut links = named(text, &users, '@', |id| Link::user(id));
    links.extend(named(text, &channels, '#', |id| Link::channel(id)));
    links.extend(ranged(text, &urls));
    if links.is_empty() {
        return None;
    }
    let mut rich = RichText::plain(text);
    for (range, link) in links.into_iter().take(MOST_LINKS) {
        let _ = rich.add_link(range, link);
    }
    (!rich.links.is_empty()).then_some(rich)
}

/// Each key of `entries` counts the words that start with `sigil`.
fn named(
    text: &str,
    entries: &Value,
    sigil: char,
    link: fn(&str) -> Link,
) -> Vec<(Range<usize>, Link)> {
    let Some(entries) = entries.as_object() else { return Vec::new() };
    let starts_word = |at: &usize| text[..*at].chars().next_back().is_none_or(char::is_whitespace);
    let words = text.match_indices(sigil).map(|(at, _)| at).filter(starts_word);
    let linked = words.enumerate().filter_map(|(index, at)| {
        let entry = entries.get(&index.to_string())?;
        let (id, name) = (entry["id"].as_str()?, entry["name"].as_str()?);
        text[at + 1..].starts_with(name).then(|| (at..at + 1 + name.len(), link(id)))
    });
    linked.collect()
}

/// Their indexes count UTF-16 units.
fn ranged(text: &str, entries: &Value) -> Vec<(Range<usize>, Link)> {
    let Some(entries) = entries.as_array() else { return Vec::new() };
    let units =
        text.char_indices().flat_map(|(at, c)| [Some(at), None].into_iter().take(c.len_utf16()));
    let offsets: Vec<_> = units.chain([Some(text.len())]).collect();
    let offset = |index: &Value| *offsets.get(usize::try_from(index.as_u64()?).ok()?)?;
    let link = |entry: &Value| {
        Some((
            offset(&entry["startIndex"])?..offset(&entry["endIndex"])?,
            link_to(entry["link"].as_str()?),
        ))
    };
    entries.iter().filter_map(link).collect()
}
