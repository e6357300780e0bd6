//! Typed ids.

use std::{borrow::Borrow, fmt};

use serde::{Deserialize, Serialize};
use smol_str::SmolStr;

use super::{Error, Result};

const MAX_ID_CHARS: usize = 92;
/// The service may hold longer ids than it documents, so reading stops only at what a URL can bear.
const MAX_READABLE_ID_CHARS: usize = 1000;

macro_rules! id_type {
    ($(#[$doc:meta])* $name:ident, $field:literal) => {
        $(#[$doc])*
        ///
        /// Any text converts into one. A call checks it when awaited: not empty, `.` or
        /// `..`, and none of `,` `/` `\` `*` `:` or an ASCII control character. A write takes up to
        /// 92 characters, and a read up to 1,000.
        #[derive(Clone, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize)]
        #[serde(transparent)]
        pub struct $name(pub(crate) SmolStr);

        impl $name {
            /// The id as text.
            pub fn as_str(&self) -> &str {
                &self.0
            }

            pub(crate) fn check(&self) -> Result<()> {
                check_id($field, &self.0, MAX_READABLE_ID_CHARS)
            }

            pub(crate) fn check_writable(&self) -> Result<()> {
                check_id($field, &self.0, MAX_ID_CHARS)
            }
        }

        impl From<&str> for $name {
            fn from(id: &str) -> Self {
                Self(id.into())
            }
        }

        impl From<&&str> for $name {
            fn from(id: &&str) -> Self {
                Self((*id).into())
            }
        }

        impl From<String> for $name {
            fn from(id: String) -> Self {
                Self(id.into())
            }
        }

        impl From<&String> for $name {
            fn from(id: &String) -> Self {
                Self(id.into())
            }
        }

        impl From<&$name> for $name {
            fn from(id: &$name) -> Self {
                id.clone()
            }
        }

        impl AsRef<str> for $name {
            fn as_ref(&self) -> &str {
                &self.0
            }
        }

        impl Borrow<str> for $name {
            fn borrow(&self) -> &str {
                &self.0
            }
        }

        impl PartialEq<str> for $name {
            fn eq(&self, other: &str) -> bool {
                self.0 == other
            }
        }

        impl PartialEq<&str> for $name {
            fn eq(&self, other: &&str) -> bool {
                self.0 == *other
            }
        }

        impl fmt::Display for $name {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.pad(&self.0)
            }
        }

        impl fmt::Debug for $name {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                fmt::Debug::fmt(self.as_str(), f)
            }
        }
    };
}

id_type!(
    /// A user's id, which PubNub's wire format calls a `uuid`.
    UserId,
    "user id"
);
id_type!(
    /// A channel's id.
    ChannelId,
    "channel id"
);

fn check_id(field: &str, id: &str, limit: usize) -> Result<()> {
    let forbidden = |c: &char| matches!(c, ',' | '/' | '\\' | '*' | ':') || c.is_ascii_control();
    let problem = if id.is_empty() {
        "is required".to_owned()
    } else if id.len() > limit && id.chars().count() > limit {
        format!("has {} characters, and the limit is {limit}", id.chars().count())
    } else if let Some(c) = id.chars().find(forbidden) {
        format!("{id:?} contains the forbidden character {c:?}")
    } else if id == "." || id == ".." {
        format!("cannot be {id:?}, which URLs collapse")
    } else {
        return Ok(());
    };
    Err(Error::invalid(field, problem))
}
