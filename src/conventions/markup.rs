//! Links inside a text, written as `[label](target)`.
//!
//! The format cannot escape plain text. So where that would read as markup, the payload also lists
//! where the real links begin. An edit is only a text, and marks them with an invisible character.

use serde_json::{Value, json};

use super::text_payload;
use crate::model::{Link, RichText};

/// Markup beyond this many links stays plain text.
pub(crate) const MOST_LINKS: usize = 1000;
/// This crate's own key, beside `text`: the byte offsets of the links' opening brackets.
pub(crate) const LINK_STARTS: &str = "pubnubChatLinks";
/// In an edit it stands before each real link and at the end. One that was typed is doubled.
const MARK: char = '\u{2063}';
const USER_SCHEME: &str = "pn-user://";
const CHANNEL_SCHEME: &str = "pn-channel://";

pub(crate) fn link_to(target: &str) -> Link {
    let user = target.strip_prefix(USER_SCHEME).map(Link::user);
    user.or_else(|| target.strip_prefix(CHANNEL_SCHEME).map(Link::channel))
        .unwrap_or_else(|| Link::url(target))
}

pub(crate) fn rich_payload(rich: &RichText) -> Value {
    let mut payload = text_payload("");
    write_into(&mut payload, rich);
    payload
}

/// Sets the `text` of a payload or a quote.
pub(crate) fn write_into(object: &mut Value, rich: &RichText) {
    let (markup, starts) = write(rich);
    if read(&markup, &Value::Null) != *rich {
        object[LINK_STARTS] = json!(starts);
    } else if let Some(keys) = object.as_object_mut() {
        keys.remove(LINK_STARTS);
    }
    object["text"] = markup.into();
}

/// The markup, and where its links begin.
pub(crate) fn write(rich: &RichText) -> (String, Vec<usize>) {
    let (mut markup, mut starts) = (String::new(), Vec::new());
    for element in rich.elements() {
        let target = match element.link() {
            None => {
                markup.push_str(element.text());
                continue;
            }
            Some(Link::User(id)) => format!("{USER_SCHEME}{id}"),
            Some(Link::Channel(id)) => format!("{CHANNEL_SCHEME}{id}"),
            Some(Link::Url(url)) => url.clone(),
        };
        starts.push(markup.len());
        markup.extend(["[", &escape(element.text(), ']'), "](", &escape(&target, ')'), ")"]);
    }
    (markup, starts)
}

/// The value of an edit whose links are those of `rich`, and no others.
pub(crate) fn marked(rich: &RichText) -> String {
    let (markup, starts) = write(rich);
    let mut value = String::new();
    for (at, c) in markup.char_indices() {
        value.extend((c == MARK || starts.binary_search(&at).is_ok()).then_some(MARK));
        value.push(c);
    }
    value.push(MARK);
    value
}

/// The markup of an edit and where its links begin, if it is [`marked`].
pub(crate) fn unmarked(value: &str) -> Option<(String, Vec<usize>)> {
    let mut chars = value.strip_suffix(MARK)?.chars().peekable();
    let (mut markup, mut starts) = (String::new(), Vec::new());
    while let Some(c) = chars.next() {
        if c != MARK || chars.next_if_eq(&MARK).is_some() {
            markup.push(c);
        } else if starts.len() < MOST_LINKS {
            starts.push(markup.len());
        }
    }
    Some((markup, starts))
}

/// `starts` is what stood under [`LINK_STARTS`] beside it.
pub(crate) fn read(markup: &str, starts: &Value) -> RichText {
    let Some(starts) = starts.as_array() else { return read_keeping(markup, |_| true) };
    let mut starts: Vec<_> =
        starts.iter().filter_map(|start| usize::try_from(start.as_u64()?).ok()).collect();
    starts.sort_unstable();
    read_at(markup, &starts)
}

/// Only markup that begins at one of `starts`, which are in order, is a link.
pub(crate) fn read_at(markup: &str, starts: &[usize]) -> RichText {
    scan(markup, |at| starts.binary_search(&at).is_ok(), |_| true)
}

/// Markup for a link that is not `kept` stays plain text.
pub(crate) fn read_keeping(markup: &str, kept: impl Fn(&Link) -> bool) -> RichText {
    scan(markup, |_| true, kept)
}

/// False for most texts, which are then spared a scan and a copy.
pub(crate) fn may_have_links(markup: &str) -> bool {
    markup.contains("](")
}

/// It never looks at a byte more than twice, whatever a stranger writes.
fn scan(
    markup: &str,
    may_start: impl Fn(usize) -> bool,
    accepts: impl Fn(&Link) -> bool,
) -> RichText {
    let (mut rich, mut copied, mut from) = (RichText::default(), 0, 0);
    while rich.links.len() < MOST_LINKS
        && let Some(open) =
            markup[from..].match_indices('[').map(|(at, _)| from + at).find(|at| may_start(*at))
    {
        let Some((label, after_label)) = unescape(markup, open + 1, ']') else { break };
        from = after_label;
        if !markup[from..].starts_with('(') {
            continue;
        }
        let Some((target, end)) = unescape(markup, from + 1, ')') else { break };
        from = end;
        let link = link_to(&target);
        if !label.is_empty() && !target.is_empty() && accepts(&link) {
            rich.text.push_str(&markup[copied..open]);
            rich.links.push((rich.text.len()..rich.text.len() + label.len(), link));
            rich.text.push_str(&label);
            copied = end;
        }
    }
    rich.text.push_str(&markup[copied..]);
    rich
}

fn escape(text: &str, closer: char) -> String {
    text.replace('\\', "\\\\").replace(closer, &format!("\\{closer}"))
}

/// The text from `from` up to an unescaped `closer`, and the offset after that.
fn unescape(markup: &str, from: usize, closer: char) -> Option<(String, usize)> {
    let (mut text, mut chars) = (String::new(), markup[from..].char_indices().peekable());
    while let Some((at, c)) = chars.next() {
        if c == closer {
            return Some((text, from + at + 1));
        }
        let escaped = chars.next_if(|(_, next)| c == '\\' && (*next == '\\' || *next == closer));
        text.push(escaped.map_or(c, |(_, escaped)| escaped));
    }
    None
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn markup_reads_as_labels_and_links() {
        for (markup, text, links) in [
            ("Hi [@Bo](pn-user://bo)!", "Hi @Bo!", vec![(3..6, Link::user("bo"))]),
            (
                r"[a\]\\](x\)y)[é](pn-channel://c)",
                r"a]\é",
                vec![(0..3, Link::url("x)y")), (3..5, Link::channel("c"))],
            ),
            ("[x] [](a) [b]() [c](d", "[x] [](a) [b]() [c](d", vec![]),
        ] {
            assert_eq!(read(markup, &Value::Null), RichText { text: text.into(), links });
        }
    }

    #[test]
    fn an_edit_reads_back_as_it_was_written_whatever_was_typed() {
        for typed in ["", "[x](y)", "[", "\u{2063}", "\u{2063}[x](y)\u{2063}\u{2063}"] {
            let mut rich = RichText::plain(format!("{typed}@Bo{typed}{typed}"));
            rich.add_link(typed.len()..2 * typed.len() + 3, Link::user("bo")).unwrap();
            let (markup, starts) = unmarked(&marked(&rich)).unwrap();
            assert_eq!(read_at(&markup, &starts), rich);
            assert_eq!(markup, write(&rich).0);
        }
        assert_eq!(unmarked("[x](y)"), None);
    }

    #[test]
    fn only_text_that_would_be_misread_has_its_links_listed() {
        assert_eq!(rich_payload(&RichText::plain("a [b] (c)")), text_payload("a [b] (c)"));
        assert_eq!(rich_payload(&RichText::plain("[b](c)"))[LINK_STARTS], json!([]));
    }
}
