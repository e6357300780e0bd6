//! Roughly how much memory a message holds, erring upwards.

use std::io;

use serde::Serialize;

use crate::model::{Action, Json, Payload, Post};

/// What a small allocation costs beyond its contents: its header, rounding, or an `Arc`'s counts.
const OVERHEAD: usize = 24;

pub(super) fn of_post(post: &Post) -> usize {
    let payload = match &post.payload {
        Payload::Text(text) => {
            OVERHEAD + text.markup.capacity() + text.trimmings.as_ref().map_or(0, of_parsed)
        }
        other => of_parsed(other),
    };
    let texts = [
        post.publisher.as_ref().map(|user| user.as_str()).filter(|id| id.len() >= OVERHEAD),
        post.send_key.as_deref(),
        post.custom_type.as_deref(),
        post.meta.as_ref().map(|Json(json)| &**json),
        post.event.as_ref().map(|event| &*event.json.0),
    ];
    let texts: usize = texts.into_iter().flatten().map(|text| OVERHEAD + text.len()).sum();
    OVERHEAD
        + size_of::<Post>()
        + payload
        + texts
        + post.actions.iter().map(of_action).sum::<usize>()
}

pub(super) fn of_action(action: &Action) -> usize {
    let links = action.link_starts.as_deref().map_or(0, size_of_val);
    let user = action.user.as_ref().map_or(0, |user| user.as_str().len());
    size_of::<Action>() + action.value.len() + user + links
}

/// By its JSON, which needs no upkeep as parts are added. Few messages have such parts.
fn of_parsed(part: &impl Serialize) -> usize {
    let mut length = Length(0);
    // If it fails, the cache cannot hold it either.
    let _ = serde_json::to_writer(&mut length, part);
    2 * length.0
}

struct Length(usize);

impl io::Write for Length {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0 += bytes.len();
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
