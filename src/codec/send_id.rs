//! The id that each send carries in `meta`, and what makes two posts copies of one send.
//!
//! An id is a claim, so it never decides alone: copies also share their publisher and content.

use base64::{Engine, engine::general_purpose::URL_SAFE_NO_PAD};
use serde_json::Value;
use sha2::{Digest, Sha256};
use smol_str::{SmolStr, ToSmolStr};

use crate::{
    conventions::references::ORIGINAL_CHANNEL,
    model::{ChannelId, Post, UserId},
};

pub(crate) const SEND_ID_KEY: &str = "pubnubChatSendId";
const MAX_ID_BYTES: usize = 64;

/// An official SDK's forward copies the original's id. So a forward's own id says where it belongs.
pub(crate) fn new_send_id(sender: &UserId, channel: &ChannelId, meta: Option<&Value>) -> SmolStr {
    let random = URL_SAFE_NO_PAD.encode(uuid::Uuid::new_v4());
    if meta.is_some_and(|meta| meta.get(ORIGINAL_CHANNEL).is_some()) {
        format!("{random}.{}", digest([&random, sender.as_str(), channel.as_str()])).into()
    } else {
        random.into()
    }
}

/// Whether `post` is what `sender` sent with this id.
pub(crate) fn has_send_id(post: &Post, sender: &UserId, id: &str) -> bool {
    let carried = post.send_key.as_ref().and_then(|key| key.split_once('/'));
    post.publisher.as_ref() == Some(sender) && carried.is_some_and(|(carried, _)| carried == id)
}

/// Whether this crate made the forward `post`, and no other SDK has only passed its `meta` on.
pub(crate) fn is_own_forward(post: &Post, channel: &ChannelId) -> bool {
    let carried = post.send_key.as_ref().and_then(|key| key.split_once('/'));
    carried.zip(post.publisher.as_ref()).is_some_and(|((id, _), by)| is_bound(id, by, channel))
}

fn is_bound(id: &str, sender: &UserId, channel: &ChannelId) -> bool {
    id.split_once('.')
        .is_some_and(|(random, check)| check == digest([random, sender.as_str(), channel.as_str()]))
}

/// The [`Post::send_key`] of a post that carries `id`, as `me` reads it.
pub(super) fn send_key(
    post: &Post,
    channel: &ChannelId,
    id: &str,
    is_forward: bool,
    me: &UserId,
) -> Option<SmolStr> {
    let publisher =
        post.publisher.as_ref().filter(|_| id.len() <= MAX_ID_BYTES && !id.contains('/'))?;
    let content = match (post.text(), &post.event) {
        _ if is_forward && !is_bound(id, publisher, channel) => post.timetoken.to_smolstr(),
        (_, Some(event)) => digest([&*event.json.to_value().to_string()]),
        (Some(text), None) => {
            let trimmings = text.trimmings();
            let quote = trimmings.quote.iter().map(|quote| &*quote.markup);
            // One's own row has its key before its files have ids.
            let files = trimmings.files.iter().filter(|_| publisher != me).map(|file| &*file.id);
            digest([&*text.markup].into_iter().chain(quote).chain(files))
        }
        (None, None) => post.timetoken.to_smolstr(),
    };
    Some([id, "/", publisher.as_str(), "/", &content].concat().into())
}

/// 96 bits, so that nobody can find two contents that pass for each other.
fn digest<'a>(parts: impl IntoIterator<Item = &'a str>) -> SmolStr {
    let mut hash = Sha256::new();
    for part in parts {
        hash.update((part.len() as u64).to_be_bytes());
        hash.update(part);
    }
    let mut text = [0; 16];
    let length = URL_SAFE_NO_PAD.encode_slice(&hash.finalize()[..12], &mut text).unwrap_or(0);
    str::from_utf8(&text[..length]).unwrap_or_default().into()
}
