//! The fields that users, channels and memberships share, and changes to them.

use serde::{Serialize, Serializer, ser::SerializeMap};
use smallvec::SmallVec;
use smol_str::SmolStr;

use super::{Custom, Error, Result, Stamp};

const MAX_RECORD_BYTES: usize = 32 * 1024;

/// A writable field of a user, channel or membership.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Field {
    /// A user's or channel's name.
    Name,
    /// A user's id in another system.
    ExternalId,
    /// A user's profile URL.
    ProfileUrl,
    /// A user's email address.
    Email,
    /// A channel's description.
    Description,
    /// What the wire format calls `type`.
    Kind,
    /// The status.
    Status,
    /// The custom data, as a whole.
    Custom,
}

impl Field {
    pub(crate) const ALL: [Self; 8] = [
        Self::Name,
        Self::ExternalId,
        Self::ProfileUrl,
        Self::Email,
        Self::Description,
        Self::Kind,
        Self::Status,
        Self::Custom,
    ];

    pub(crate) fn wire_name(self) -> &'static str {
        match self {
            Self::Name => "name",
            Self::ExternalId => "externalId",
            Self::ProfileUrl => "profileUrl",
            Self::Email => "email",
            Self::Description => "description",
            Self::Kind => "type",
            Self::Status => "status",
            Self::Custom => "custom",
        }
    }

    fn check(self, text: &str) -> Result<()> {
        let (name, limit) = match self {
            Self::ExternalId => ("external_id", 2048),
            Self::ProfileUrl => ("profile_url", 2048),
            Self::Email => ("email", 320),
            Self::Kind => ("kind", 50),
            Self::Status => ("status", 50),
            _ => (self.wire_name(), 2048),
        };
        let length = text.chars().count();
        if length > limit {
            return Err(Error::invalid(
                name,
                format!("has {length} characters, and the limit is {limit}"),
            ));
        }
        match self {
            Self::Name if text.trim().is_empty() => Err(Error::invalid(name, "cannot be blank")),
            Self::ProfileUrl => match crate::host::Url::parse(text) {
                Ok(_) => Ok(()),
                Err(cause) => Err(Error::invalid(name, format!("is not a URL: {cause}"))),
            },
            _ => Ok(()),
        }
    }
}

/// The stored state of one object of any kind. Fields that its kind lacks stay unset.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub(crate) struct Record {
    /// Those that are set, in the order of [`Field`]. A membership has at most two.
    texts: SmallVec<[(Field, SmolStr); 2]>,
    pub(crate) custom: Custom,
    pub(crate) updated: Option<Stamp>,
    pub(crate) etag: Option<SmolStr>,
}

impl Record {
    pub(crate) fn text(&self, field: Field) -> Option<&str> {
        self.shared_text(field).map(SmolStr::as_str)
    }

    fn shared_text(&self, field: Field) -> Option<&SmolStr> {
        self.texts.iter().find(|(held, _)| *held == field).map(|(_, text)| text)
    }

    fn set_text(&mut self, field: Field, text: Option<SmolStr>) {
        match (self.texts.binary_search_by_key(&(field as u8), |(held, _)| *held as u8), text) {
            (Ok(at), Some(text)) => self.texts[at].1 = text,
            (Ok(at), None) => drop(self.texts.remove(at)),
            (Err(at), Some(text)) => self.texts.insert(at, (field, text)),
            (Err(_), None) => {}
        }
    }

    /// False for the bare id that stands in for a user or channel with no metadata.
    pub(crate) fn exists(&self) -> bool {
        self.updated.is_some() || self.etag.is_some()
    }

    pub(crate) fn stamp(&self) -> Stamp {
        self.updated.unwrap_or(Stamp::NEVER)
    }

    pub(crate) fn copy_field(&mut self, field: Field, from: &Self) {
        match field {
            Field::Custom => self.custom.clone_from(&from.custom),
            _ => self.set_text(field, from.shared_text(field).cloned()),
        }
    }
}

/// New values for some fields. An unnamed field is kept, and a named one with no value is cleared.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub(crate) struct Patch {
    pub(crate) values: Record,
    named: u8,
}

impl Patch {
    pub(crate) fn names(&self, field: Field) -> bool {
        self.named & (1 << field as u8) != 0
    }

    #[inline]
    pub(crate) fn set_text(&mut self, field: Field, text: Option<SmolStr>) {
        if field != Field::Custom {
            self.values.set_text(field, text);
            self.named |= 1 << field as u8;
        }
    }

    pub(crate) fn set_custom(&mut self, custom: Custom) {
        self.values.custom = custom;
        self.named |= 1 << Field::Custom as u8;
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.named == 0
    }

    /// Whether writing it would leave `record` other than it is.
    pub(crate) fn changes(&self, record: &Record) -> bool {
        let mut patched = record.clone();
        for field in Field::ALL.into_iter().filter(|field| self.names(*field)) {
            patched.copy_field(field, &self.values);
        }
        patched != *record
    }

    /// Refuses what the service would.
    pub(crate) fn check(&self) -> Result<()> {
        for field in Field::ALL {
            self.values.text(field).map_or(Ok(()), |text| field.check(text))?;
        }
        match serde_json::to_vec(self).map_or(0, |body| body.len()) {
            size @ MAX_RECORD_BYTES.. => Err(Error::invalid(
                "custom",
                format!("makes the record {size} bytes, and it must stay below {MAX_RECORD_BYTES}"),
            )),
            _ => Ok(()),
        }
    }
}

impl Serialize for Patch {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut map = serializer.serialize_map(None)?;
        for field in Field::ALL.into_iter().filter(|field| self.names(*field)) {
            if field == Field::Custom && !self.values.custom.is_empty() {
                map.serialize_entry(field.wire_name(), &self.values.custom)?;
            } else {
                map.serialize_entry(field.wire_name(), &self.values.text(field))?;
            }
        }
        map.end()
    }
}
