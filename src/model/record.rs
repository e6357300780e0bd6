//! The fields that users, channels and memberships share, and changes to them.

use serde::{Serialize, Serializer, ser::SerializeMap};
use smol_str::SmolStr;

use super::{Custom, Error, Result, Stamp, texts::Texts};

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

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct FieldSet(u8);

impl FieldSet {
    pub(crate) const NONE: Self = Self(0);
    pub(crate) const ALL: Self = Self(u8::MAX);

    pub(crate) fn has(self, field: Field) -> bool {
        self.includes(Self::NONE.with(field))
    }

    pub(crate) fn includes(self, other: Self) -> bool {
        self.0 & other.0 == other.0
    }

    pub(crate) fn iter(self) -> impl Iterator<Item = Field> {
        Field::ALL.into_iter().filter(move |field| self.has(*field))
    }

    fn with(self, field: Field) -> Self {
        Self(self.0 | 1 << field as u8)
    }
}

impl FromIterator<Field> for FieldSet {
    fn from_iter<I: IntoIterator<Item = Field>>(fields: I) -> Self {
        fields.into_iter().fold(Self::NONE, Self::with)
    }
}

/// The stored state of one object of any kind. Fields that its kind lacks stay unset.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub(crate) struct Record {
    texts: Texts,
    pub(crate) custom: Custom,
    pub(crate) updated: Option<Stamp>,
    pub(crate) etag: Option<SmolStr>,
}

impl Record {
    pub(crate) fn text(&self, field: Field) -> Option<&str> {
        self.texts.get(field).map(SmolStr::as_str)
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
            _ => self.texts.set(field, from.texts.get(field).cloned()),
        }
    }
}

/// New values for some fields. An unnamed field is kept, and a named one with no value is cleared.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub(crate) struct Patch {
    pub(crate) values: Record,
    named: FieldSet,
}

impl Patch {
    pub(crate) fn names(&self, field: Field) -> bool {
        self.named.has(field)
    }

    pub(crate) fn named(&self) -> FieldSet {
        self.named
    }

    #[inline]
    pub(crate) fn set_text(&mut self, field: Field, text: Option<SmolStr>) {
        if field != Field::Custom {
            self.values.texts.set(field, text);
            self.named = self.named.with(field);
        }
    }

    pub(crate) fn set_custom(&mut self, custom: Custom) {
        self.values.custom = custom;
        self.named = self.named.with(Field::Custom);
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.named == FieldSet::NONE
    }

    /// Whether writing it would leave `record` other than it is.
    pub(crate) fn changes(&self, record: &Record) -> bool {
        let mut patched = record.clone();
        for field in self.named.iter() {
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
        for field in self.named.iter() {
            if field == Field::Custom && !self.values.custom.is_empty() {
                map.serialize_entry(field.wire_name(), &self.values.custom)?;
            } else {
                map.serialize_entry(field.wire_name(), &self.values.text(field))?;
            }
        }
        map.end()
    }
}
