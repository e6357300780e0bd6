//! The text of a message as it was sent, and as an edit has it.

use foldhash::HashSet;

use super::markup;
use crate::model::{Action, Encryption, Post, RichText, Text};

pub(crate) fn sent_text(post: &Post) -> RichText {
    post.text().map(Text::rich).unwrap_or_default()
}

pub(crate) fn edited_text(post: &Post, edit: &Action) -> RichText {
    match own_links(post, edit) {
        Some(starts) => markup::read_at(&edit.value, starts),
        None => read_unmarked_edit(post, &edit.value),
    }
}

/// Someone without the key can edit an encrypted message, but adds no link to it.
pub(crate) fn own_links<'a>(post: &Post, edit: &'a Action) -> Option<&'a [usize]> {
    let is_trusted = post.encryption == Encryption::Clear || edit.encryption != Encryption::Clear;
    edit.link_starts.as_deref().filter(|_| is_trusted)
}

/// Its markup may have been typed, so one of this crate's messages gains no link from it.
pub(crate) fn read_unmarked_edit(post: &Post, markup: &str) -> RichText {
    let sent = sent_text(post);
    let had: HashSet<_> = sent.links.iter().map(|(_, link)| link).collect();
    markup::read_keeping(markup, |link| post.send_key.is_none() || had.contains(link))
}
