//! Access Manager tokens, as far as a client can read them.

use std::{
    fmt,
    str::FromStr,
    time::{Duration, SystemTime},
};

use base64::{Engine, engine::general_purpose::URL_SAFE_NO_PAD};
use ciborium::Value;

use super::{Error, Permissions, Result, UserId};

/// No longer token fits into a URL.
const MAX_TOKEN_BYTES: usize = 32 * 1024;
const MAX_DEPTH: usize = 64;

/// The kind of thing that a [`Grant`] is for.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
#[non_exhaustive]
pub enum Resource {
    /// A channel.
    Channel,
    /// A channel group.
    ChannelGroup,
    /// A user.
    User,
}

/// One entry of a [`Token`].
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Grant {
    pub(crate) resource: Resource,
    pub(crate) name: String,
    pub(crate) is_pattern: bool,
    pub(crate) permissions: Permissions,
}

impl Grant {
    /// The kind of thing that it is for.
    pub fn resource(&self) -> Resource {
        self.resource
    }

    /// The id, or the regular expression.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// Whether [`name`](Self::name) is a regular expression.
    pub fn is_pattern(&self) -> bool {
        self.is_pattern
    }

    /// What it allows.
    pub fn permissions(&self) -> Permissions {
        self.permissions
    }
}

/// An Access Manager token. `Debug` does not show its text.
///
/// Only the service can check the signature, so **what a parsed token says proves nothing**.
#[derive(Clone, PartialEq, Eq)]
pub struct Token {
    text: String,
    /// When it was issued, and when it expires.
    life: Option<(SystemTime, SystemTime)>,
    user: Option<UserId>,
    grants: Vec<Grant>,
    meta: serde_json::Map<String, serde_json::Value>,
}

impl Token {
    /// Reads a token, with no request. It does not check the signature.
    ///
    /// # Errors
    ///
    /// - [`InvalidInput`](crate::ErrorKind::InvalidInput) if the text is not an Access Manager
    ///   token of version 2.
    pub fn parse(text: &str) -> Result<Self> {
        Self::read(text.trim())
            .ok_or_else(|| Error::invalid("token", "is not an Access Manager token of version 2"))
    }

    /// One that the service has granted is of use even in a layout that this release cannot read.
    pub(crate) fn granted(text: String) -> Self {
        Self::read(&text).unwrap_or(Self {
            text,
            life: None,
            user: None,
            grants: Vec::new(),
            meta: serde_json::Map::new(),
        })
    }

    fn read(text: &str) -> Option<Self> {
        let bytes = URL_SAFE_NO_PAD
            .decode(Some(text.trim_end_matches('=')).filter(|text| text.len() <= MAX_TOKEN_BYTES)?)
            .ok()?;
        let token: Value =
            ciborium::de::from_reader_with_recursion_limit(&bytes[..], MAX_DEPTH).ok()?;
        let number = |name| u64::try_from(field(&token, name)?.as_integer()?).ok();
        let issued = SystemTime::UNIX_EPOCH
            .checked_add(Duration::from_secs(number("t").filter(|_| number("v") == Some(2))?))?;
        let expires = issued.checked_add(Duration::from_secs(number("ttl")?.checked_mul(60)?))?;
        let mut grants = Vec::new();
        for (table, is_pattern) in [("res", false), ("pat", true)] {
            for (kind, resource) in [
                ("chan", Resource::Channel),
                ("grp", Resource::ChannelGroup),
                ("uuid", Resource::User),
            ] {
                for (name, bits) in field(&token, table)
                    .and_then(|table| field(table, kind)?.as_map())
                    .into_iter()
                    .flatten()
                {
                    let permissions = Permissions::from_bits(
                        u64::try_from(bits.as_integer()?).ok()?.to_le_bytes()[0],
                    );
                    grants.push(Grant {
                        resource,
                        name: name.as_text()?.to_owned(),
                        is_pattern,
                        permissions,
                    });
                }
            }
        }
        Some(Self {
            text: text.to_owned(),
            life: Some((issued, expires)),
            user: field(&token, "uuid").and_then(Value::as_text).map(UserId::from),
            grants,
            meta: field(&token, "meta")
                .and_then(|meta| meta.deserialized().ok())
                .unwrap_or_default(),
        })
    }

    /// The text to give to a client. It is a secret.
    pub fn as_str(&self) -> &str {
        &self.text
    }

    /// When it was granted. `None` only for a granted token whose layout this release cannot read.
    pub fn issued_at(&self) -> Option<SystemTime> {
        self.life.map(|(issued, _)| issued)
    }

    /// When it stops working. `None` as for [`issued_at`](Self::issued_at).
    pub fn expires_at(&self) -> Option<SystemTime> {
        self.life.map(|(_, expires)| expires)
    }

    /// The only user who may use it. With none, anyone who holds it may.
    pub fn authorized_user(&self) -> Option<&UserId> {
        self.user.as_ref()
    }

    /// What it allows.
    pub fn grants(&self) -> &[Grant] {
        &self.grants
    }

    /// One value of the data that was granted with it.
    pub fn meta(&self, key: &str) -> Option<&serde_json::Value> {
        self.meta.get(key)
    }
}

/// The fixed keys are byte strings.
fn field<'a>(map: &'a Value, name: &str) -> Option<&'a Value> {
    let is_named = |key: &Value| key.as_bytes().is_some_and(|key| key == name.as_bytes());
    map.as_map()?.iter().find(|(key, _)| is_named(key)).map(|(_, value)| value)
}

impl FromStr for Token {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        Self::parse(text)
    }
}

impl AsRef<str> for Token {
    fn as_ref(&self) -> &str {
        &self.text
    }
}

impl fmt::Debug for Token {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Token")
            .field("authorized_user", &self.user)
            .field("expires_at", &self.expires_at())
            .field("grants", &self.grants)
            .finish_non_exhaustive()
    }
}

impl From<Token> for String {
    fn from(token: Token) -> Self {
        token.text
    }
}

impl From<&Token> for String {
    fn from(token: &Token) -> Self {
        token.text.clone()
    }
}
