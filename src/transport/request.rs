//! One request, before credentials are added.

use std::{fmt::Display, hash::BuildHasher, time::Duration};

use bytes::Bytes;
use foldhash::fast::FixedState;
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, PercentEncode, utf8_percent_encode};
use reqwest::Method;
use serde::Serialize;
use smol_str::SmolStr;

use crate::model::{ChannelId, Error, Result};

/// The room that a list of ids may take in a URL. The rest of 32 KiB is left for the token.
pub(crate) const MAX_LIST_BYTES: usize = 20 * 1024;
/// The most ids in one request, be it a poll, a filter or a write.
pub(crate) const MAX_LIST_ITEMS: usize = 100;

/// How many requests one call makes side by side.
pub(crate) const CONCURRENT_REQUESTS: usize = 8;

/// Signatures are computed over exactly this encoding.
const ESCAPED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'_').remove(b'.');

pub(crate) fn encode(text: &str) -> PercentEncode<'_> {
    utf8_percent_encode(text, ESCAPED)
}

pub(crate) fn encoded_len(text: &str) -> usize {
    encode(text).map(str::len).sum()
}

/// The room that a name takes in an [`encode_list`].
pub(crate) fn listed_len(name: &str) -> usize {
    1 + encoded_len(name)
}

/// Names joined by bare commas, for one path segment.
pub(crate) fn encode_list<T: AsRef<str>>(names: &[T]) -> String {
    let mut list = String::new();
    for name in names {
        list.extend(encode(name.as_ref()));
        list.push(',');
    }
    list.pop();
    list
}

/// The channels among `names`, or the comma that stands for none.
pub(crate) fn encode_channels(names: &[ChannelId]) -> String {
    let channels: Vec<_> = names.iter().filter(|name| name.as_group().is_none()).collect();
    if channels.is_empty() { ",".to_owned() } else { encode_list(&channels) }
}

/// Splits `items` into runs of at most 100 whose ids fit one URL, in a filter or a path.
pub(crate) fn chunks<T>(items: &[T], id: impl Fn(&T) -> &str) -> Vec<&[T]> {
    /// ` || channel.id == ''`, encoded.
    const TERM_BYTES: usize = 40;
    // In a filter, each quote gains an encoded backslash.
    let size = |item: &T| TERM_BYTES + encoded_len(id(item)) + 3 * id(item).matches('\'').count();
    chunks_within(items, MAX_LIST_ITEMS, size)
}

/// Splits `items` into runs of at most `most`, whose sizes add up to no more than a URL takes.
pub(crate) fn chunks_within<T>(items: &[T], most: usize, size: impl Fn(&T) -> usize) -> Vec<&[T]> {
    let mut chunks = Vec::new();
    let (mut start, mut bytes) = (0, 0);
    for (at, size) in items.iter().map(size).enumerate() {
        if at > start && (at - start == most || bytes + size > MAX_LIST_BYTES) {
            chunks.push(&items[start..at]);
            (start, bytes) = (at, 0);
        }
        bytes += size;
    }
    chunks.extend(items.get(start..).filter(|rest| !rest.is_empty()));
    chunks
}

/// When a failed request may be sent again.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Repeat {
    /// Twice has the effect of once.
    Safe,
    /// Only if the service certainly did not act on it.
    IfUnsent,
    /// The caller has its own schedule.
    Never,
}

/// Not `Debug`: its path holds keys.
#[expect(clippy::struct_excessive_bools, reason = "they are independent")]
pub(crate) struct Request {
    /// Names the call in logs.
    pub(super) name: &'static str,
    pub(super) method: Method,
    /// Replaces the origin.
    pub(super) base: Option<String>,
    /// Already encoded.
    pub(super) path: String,
    pub(super) query: Vec<(&'static str, String)>,
    pub(super) body: Option<Bytes>,
    pub(super) if_match: Option<String>,
    pub(super) timeout: Option<Duration>,
    pub(super) repeat: Repeat,
    pub(super) renews_token: bool,
    pub(super) signed_as_get: bool,
    pub(super) throttled: bool,
    pub(super) sends_token: bool,
    /// Its answer is the address that the service redirects it to.
    pub(super) locates: bool,
    /// The permission that it takes, and on what if a refusal does not say.
    pub(super) need: Option<(&'static str, SmolStr)>,
}

impl Request {
    pub(crate) fn get(name: &'static str, path: String) -> Self {
        Self {
            name,
            method: Method::GET,
            base: None,
            path,
            query: Vec::new(),
            body: None,
            if_match: None,
            timeout: None,
            repeat: Repeat::Safe,
            renews_token: true,
            signed_as_get: false,
            throttled: true,
            sends_token: true,
            locates: false,
            need: None,
        }
    }

    pub(crate) fn delete(name: &'static str, path: String) -> Self {
        Self { method: Method::DELETE, ..Self::get(name, path) }
    }

    pub(crate) fn patch(name: &'static str, path: String, body: &impl Serialize) -> Result<Self> {
        let body = serde_json::to_vec(body).map_err(|cause| {
            Error::invalid("body", format!("cannot be written as JSON: {cause}"))
        })?;
        Ok(Self { method: Method::PATCH, body: Some(body.into()), ..Self::get(name, path) })
    }

    pub(crate) fn post(name: &'static str, path: String, body: &impl Serialize) -> Result<Self> {
        Ok(Self {
            method: Method::POST,
            repeat: Repeat::IfUnsent,
            ..Self::patch(name, path, body)?
        })
    }

    pub(crate) fn query(mut self, name: &'static str, value: impl Display) -> Self {
        self.query.push((name, value.to_string()));
        self
    }

    pub(crate) fn query_if(self, name: &'static str, value: Option<impl Display>) -> Self {
        match value {
            Some(value) => self.query(name, value),
            None => self,
        }
    }

    /// A repeat of a conditional write whose answer was lost would conflict with itself.
    pub(crate) fn if_match(self, etag: String) -> Self {
        Self { if_match: Some(etag), repeat: Repeat::IfUnsent, ..self }
    }

    /// Its signature covers neither its real method nor its body.
    pub(crate) fn signed_as_get(self) -> Self {
        Self { signed_as_get: true, ..self }
    }

    /// A poll stays open for minutes, and must not keep other requests waiting.
    pub(crate) fn unthrottled(self) -> Self {
        Self { throttled: false, ..self }
    }

    pub(super) fn is_poll(&self) -> bool {
        !self.throttled
    }

    /// For the routes that take a signature alone.
    pub(crate) fn without_token(self) -> Self {
        Self { sends_token: false, renews_token: false, ..self }
    }

    pub(crate) fn needs(self, permission: &'static str, subject: impl AsRef<str>) -> Self {
        Self { need: Some((permission, subject.as_ref().into())), ..self }
    }

    /// Adds the groups among `names` to the query. See [`encode_channels`].
    pub(crate) fn groups(self, names: &[ChannelId]) -> Self {
        let groups: Vec<_> = names.iter().filter_map(ChannelId::as_group).collect();
        self.query_if("channel-group", (!groups.is_empty()).then(|| groups.join(",")))
    }

    /// Equal for refusals that the same grant would cure.
    pub(super) fn lack(&self, refusal: &Error) -> u64 {
        let lack = refusal.is_plain_refusal().then(|| {
            let path = self.need.is_none().then_some(&self.path);
            (&self.need, path, refusal.refused_names())
        });
        FixedState::default().hash_one(lack)
    }

    pub(crate) fn base(self, base: String) -> Self {
        Self { base: Some(base), ..self }
    }

    pub(crate) fn timeout(self, timeout: Option<Duration>) -> Self {
        Self { timeout, ..self }
    }

    /// Whether a refusal asks the token provider and tries again.
    pub(crate) fn renews_token(self, renews_token: bool) -> Self {
        Self { renews_token, ..self }
    }

    pub(crate) fn repeat(self, repeat: Repeat) -> Self {
        Self { repeat, ..self }
    }
}
