//! A short cut for the commonest post: a text with nothing beside it but a send id.
//!
//! Splitting it into keys took a quarter of the time of delivering it.

use crate::{conventions::markup::may_have_links, model::compact::plain_string};

/// What stands before and after the text, as this crate and as the Chat SDK write it.
const FRAMES: [(&str, &str); 2] = [
    (r#"{"files":[],"text":"#, r#","type":"text"}"#),
    (r#"{"type":"text","text":"#, r#","files":[]}"#),
];

/// The text and the send id, or `None` if there is anything else to read.
pub(super) fn read<'a>(payload: &str, meta: &'a str) -> Option<(String, Option<&'a str>)> {
    let send_id = match meta {
        "" | r#""""# => None,
        _ => {
            let id = meta.strip_prefix(r#"{"pubnubChatSendId":"#)?.strip_suffix('}')?;
            Some(plain_string(id)?)
        }
    };
    let text = FRAMES
        .iter()
        .find_map(|(before, after)| payload.strip_prefix(before)?.strip_suffix(after))?;
    let text = plain_string(text).map(str::to_owned).or_else(|| serde_json::from_str(text).ok())?;
    (!may_have_links(&text)).then_some((text, send_id))
}
