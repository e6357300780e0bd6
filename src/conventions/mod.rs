//! What the official Chat SDK stores and publishes. The service knows none of it.

pub(crate) mod digests;
pub(crate) mod following;
pub(crate) mod intents;
pub(crate) mod markup;
pub(crate) mod moderation;
pub(crate) mod push;
pub(crate) mod read_position;
pub(crate) mod references;
pub(crate) mod settings;
pub(crate) mod wording;

use std::collections::BTreeMap;

use serde_json::{Value, json};

use self::{
    digests::{digest_direct_id, direct_digests},
    read_position::{JOINED, READ_POSITION},
};
use crate::model::{ChannelId, Custom, Timetoken, UserId};

/// The status of a membership that is invited and has not joined.
pub(crate) const PENDING: &str = "pending";
/// The members of a channel with this prefix are the restrictions on another channel.
pub(crate) const MODERATION_PREFIX: &str = "PUBNUB_INTERNAL_MODERATION_";

/// Moderation channels and threads.
pub(crate) const INTERNAL_PREFIX: &str = "PUBNUB_INTERNAL_";
pub(crate) const PRIVATE_PREFIX: &str = "PN_PRV.";
pub(crate) const DIRECT_PREFIX: &str = "direct.";
/// The ids that a back end gives to private channels start so.
pub(crate) const GROUP_PREFIX: &str = "group.";

/// The kind of the objects that the SDKs keep for themselves.
pub(crate) const INTERNAL: &str = "pn.prv";
pub(crate) const PUBLIC: &str = "public";
pub(crate) const GROUP: &str = "group";
pub(crate) const DIRECT: &str = "direct";

/// The chat's own events. They are not messages, even with a `text`.
pub(crate) const EVENT_TYPES: &[&str] =
    &["invite", "mention", "moderation", "receipt", "report", "typing", following::THREAD_EVENT];

/// Unix milliseconds, as a string.
pub(crate) const LAST_ACTIVE: &str = "lastActiveTimestamp";
pub(crate) const PINNED_MESSAGE: &str = "pinnedMessageTimetoken";
pub(crate) const PINNED_CHANNEL: &str = "pinnedMessageChannelID";

pub(crate) const USER_KEYS: &[&str] = &[LAST_ACTIVE];
pub(crate) const CHANNEL_KEYS: &[&str] = &[PINNED_MESSAGE, PINNED_CHANNEL];
pub(crate) const MEMBERSHIP_KEYS: &[&str] = &[READ_POSITION, JOINED];

pub(crate) fn is_hidden_channel(id: &str) -> bool {
    id.starts_with(MODERATION_PREFIX)
}

/// Whether the SDKs keep it for themselves, or it is a thread.
pub(crate) fn is_internal_channel(id: &str) -> bool {
    id.starts_with(INTERNAL_PREFIX) || id.starts_with(PRIVATE_PREFIX)
}

pub(crate) fn timetoken(value: &Value) -> Option<Timetoken> {
    serde::Deserialize::deserialize(value).ok()
}

/// `new` with those of `stored`'s reserved keys that it lacks, and with the later read position.
pub(crate) fn carry_reserved(new: &Custom, stored: &Custom, reserved: &[&str]) -> Custom {
    let position = |custom: &Custom| timetoken(custom.get(READ_POSITION)?);
    reserved.iter().fold(new.clone(), |custom, key| {
        let outdated = *key == READ_POSITION && position(new) < position(stored);
        if outdated || new.get(key).is_none() {
            custom.with(key, stored.get(key).cloned())
        } else {
            custom
        }
    })
}

/// The same for both users, and in every official SDK: cyrb53a over the UTF-16 of the sorted ids.
pub(crate) fn direct_channel_id(one: &UserId, other: &UserId) -> ChannelId {
    let mut ids = [one, other].map(|id| id.as_str().encode_utf16().collect::<Vec<_>>());
    ids.sort();
    let (mut a, mut b) = (0xDEAD_BEEF_u32, 0x41C6_CE57_u32);
    for unit in ids.join(&u16::from(b'&')).into_iter().map(u32::from) {
        a = (a ^ unit).wrapping_mul(0x85EB_CA77);
        b = (b ^ unit).wrapping_mul(0xC2B2_AE3D);
    }
    a ^= (a ^ (b >> 15)).wrapping_mul(0x735A_2D97);
    b ^= (b ^ (a >> 15)).wrapping_mul(0xCAF6_49A9);
    a ^= b >> 16;
    b ^= a >> 16;
    format!("{DIRECT_PREFIX}{}", (u64::from(b) << 21) + u64::from(a >> 11)).into()
}

/// Whether the id is one that is derived for a direct conversation, and so proves who the two users are.
pub(crate) fn names_its_users(channel: &ChannelId) -> bool {
    let hash = channel.as_str().strip_prefix(DIRECT_PREFIX);
    hash.is_some_and(|hash| hash.parse::<u64>().is_ok()) || direct_digests(channel).is_some()
}

/// Whether the channel's id proves that `user` is the other one in it.
pub(crate) fn is_peer(channel: &ChannelId, me: &UserId, user: &UserId) -> bool {
    let derive =
        if direct_digests(channel).is_some() { digest_direct_id } else { direct_channel_id };
    user != me && derive(me, user) == *channel
}

fn known_kind(kind: Option<&str>) -> &str {
    kind.filter(|kind| [PUBLIC, GROUP, DIRECT].contains(kind)).unwrap_or("unknown")
}

/// A setting for this kind of channel, or else for the Chat SDK's name for it.
pub(crate) fn for_kind<T: Copy>(settings: &BTreeMap<String, T>, kind: Option<&str>) -> Option<T> {
    kind.and_then(|kind| settings.get(kind)).or_else(|| settings.get(known_kind(kind))).copied()
}

/// Official receivers drop an invitation whose channel type they do not know.
pub(crate) fn invite_payload(channel: &ChannelId, kind: Option<&str>) -> Value {
    json!({ "type": "invite", "channelType": known_kind(kind), "channelId": channel })
}

pub(crate) fn text_payload(text: &str) -> Value {
    json!({ "type": "text", "text": text, "files": [] })
}

/// Whether an object is the app's own: more than a push notification, and of no `type` of the chat's.
pub(crate) fn is_custom_event<'a>(kind: Option<&str>, keys: impl Iterator<Item = &'a str>) -> bool {
    let mut keys = keys.peekable();
    !kind.is_some_and(|kind| kind == "text" || EVENT_TYPES.contains(&kind))
        && (keys.peek().is_none() || !keys.all(|key| push::PUSH_KEYS.contains(&key)))
}

pub(crate) fn typing_payload(typing: bool) -> Value {
    json!({ "type": "typing", "value": typing })
}

pub(crate) fn receipt_payload(message: Timetoken) -> Value {
    json!({ "type": "receipt", "messageTimetoken": message })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn direct_ids_match_the_official_sdk_in_either_order() {
        for (one, other, id) in [
            ("alice", "bob", "direct.6290047293405539"),
            ("user-10", "user-9", "direct.4122545900597161"),
            ("Zoe", "adam", "direct.1566220264151084"),
            ("zoë", "Łukasz", "direct.1380413509017270"),
            ("用户一", "用户二", "direct.6344601593114872"),
            ("😀", "～a", "direct.3985523057516022"),
        ] {
            assert_eq!(direct_channel_id(&one.into(), &other.into()), id);
            assert_eq!(direct_channel_id(&other.into(), &one.into()), id);
        }
    }
}
