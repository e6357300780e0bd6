//! Names that prove whose something is. They are this crate's own, for use with a back end.

use sha2::{Digest, Sha256};

use super::DIRECT_PREFIX;
use crate::model::{ChannelId, UserId};

/// The letters of a digest. One case only, since the service may compare ids without it.
pub(crate) const ALPHABET: &[u8; 32] = b"abcdefghijklmnopqrstuvwxyz234567";
/// 110 bits. Two of them and the prefix make the 51 characters that a thread's id has room for.
pub(crate) const DIGEST_CHARS: usize = 22;
const UPLOADER_CHARS: usize = 16;
pub(crate) const MAX_FILE_NAME_CHARS: usize = 250;

pub(crate) fn digest(text: &str) -> String {
    let letter = |byte: &u8| char::from(ALPHABET[usize::from(byte % 32)]);
    Sha256::digest(text).iter().take(DIGEST_CHARS).map(letter).collect()
}

/// One pattern in a token covers all of a user's.
pub(crate) fn digest_direct_id(one: &UserId, other: &UserId) -> ChannelId {
    let mut digests = [one, other].map(|user| digest(user.as_str()));
    digests.sort();
    format!("{DIRECT_PREFIX}{}", digests.concat()).into()
}

/// The two digests, if the id is a [`digest_direct_id`].
pub(crate) fn direct_digests(channel: &ChannelId) -> Option<(&str, &str)> {
    let digests = channel.as_str().strip_prefix(DIRECT_PREFIX)?;
    (digests.len() == 2 * DIGEST_CHARS && is_digest(digests))
        .then(|| digests.split_at(DIGEST_CHARS))
}

/// The service does not record who uploaded a file, but nobody can change its name.
pub(crate) fn with_uploader(name: &str, user: &UserId) -> String {
    let tag = uploader_tag(user);
    let excess = (tag.len() + name.chars().count()).saturating_sub(MAX_FILE_NAME_CHARS);
    tag.chars().chain(name.chars().skip(excess)).collect()
}

pub(crate) fn is_uploaded_by(name: &str, user: &UserId) -> bool {
    name.starts_with(&uploader_tag(user))
}

pub(crate) fn without_uploader(name: &str) -> &str {
    let parts = name.strip_prefix("u-").and_then(|rest| rest.split_once('-'));
    parts
        .filter(|(tag, _)| tag.len() == UPLOADER_CHARS && is_digest(tag))
        .map_or(name, |(_, name)| name)
}

fn uploader_tag(user: &UserId) -> String {
    format!("u-{}-", &digest(user.as_str())[..UPLOADER_CHARS])
}

fn is_digest(text: &str) -> bool {
    text.bytes().all(|byte| ALPHABET.contains(&byte))
}
