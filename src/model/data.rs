//! The public, plain records.

use std::{
    fmt,
    sync::{Arc, LazyLock},
};

use serde::{Deserialize, Deserializer, Serialize, Serializer, de, ser::SerializeMap};

use super::{ChannelId, Field, FullRow, NamedRow, Record, Stamp, UserId};

/// Getters of every record and entity. The type supplies `fn record(&self) -> &Record`.
macro_rules! record_getters {
    () => {
        /// The status. An empty one reads as none.
        pub fn status(&self) -> Option<&str> {
            self.record().text($crate::model::Field::Status).filter(|status| !status.is_empty())
        }

        /// What the wire format calls `type`.
        pub fn kind(&self) -> Option<&str> {
            self.record().text($crate::model::Field::Kind)
        }

        /// The custom data, empty if there is none.
        pub fn custom(&self) -> &$crate::model::Custom {
            &self.record().custom
        }

        /// When it last changed. `None` if only its id is known.
        pub fn updated(&self) -> Option<std::time::SystemTime> {
            self.record().updated?.to_system_time()
        }

        /// The service's tag for this state. A user's or channel's makes a write conditional.
        pub fn etag(&self) -> Option<&str> {
            self.record().etag.as_deref()
        }
    };
}

macro_rules! user_getters {
    () => {
        /// The display name.
        pub fn name(&self) -> Option<&str> {
            self.record().text($crate::model::Field::Name)
        }

        /// The user's id in another system.
        pub fn external_id(&self) -> Option<&str> {
            self.record().text($crate::model::Field::ExternalId)
        }

        /// The URL of the user's profile or picture.
        pub fn profile_url(&self) -> Option<&str> {
            self.record().text($crate::model::Field::ProfileUrl)
        }

        /// The email address.
        pub fn email(&self) -> Option<&str> {
            self.record().text($crate::model::Field::Email)
        }

        $crate::model::record_getters!();
    };
}

macro_rules! channel_getters {
    () => {
        /// The display name.
        pub fn name(&self) -> Option<&str> {
            self.record().text($crate::model::Field::Name)
        }

        /// The description.
        pub fn description(&self) -> Option<&str> {
            self.record().text($crate::model::Field::Description)
        }

        $crate::model::record_getters!();
    };
}

pub(crate) use {channel_getters, record_getters, user_getters};

static NO_METADATA: LazyLock<Arc<Record>> = LazyLock::new(Arc::default);

macro_rules! named_data {
    ($(#[$doc:meta])* $name:ident, $id:ident, $getters:ident) => {
        $(#[$doc])*
        ///
        /// A field is `None` when it is unset or was not included. It serializes to JSON, or any
        /// other self-describing format, under the service's field names.
        #[derive(Clone, PartialEq, Eq)]
        pub struct $name {
            pub(crate) id: $id,
            pub(crate) record: Arc<Record>,
        }

        impl $name {
            /// `None` stands for an id that has no metadata.
            pub(crate) fn new(id: $id, record: Option<Arc<Record>>) -> Self {
                Self { id, record: record.unwrap_or_else(|| NO_METADATA.clone()) }
            }

            fn from_row(row: NamedRow) -> Option<Self> {
                Some(Self { id: $id(row.id?), record: row.record })
            }

            fn record(&self) -> &Record {
                &self.record
            }

            /// The id.
            pub fn id(&self) -> &$id {
                &self.id
            }

            $getters!();
        }

        impl Serialize for $name {
            fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
                let mut map = serializer.serialize_map(None)?;
                map.serialize_entry("id", &self.id)?;
                serialize_fields(&self.record, map)
            }
        }

        impl<'de> Deserialize<'de> for $name {
            fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
                let row = NamedRow::deserialize(deserializer)?;
                Self::from_row(row).ok_or_else(|| de::Error::missing_field("id"))
            }
        }

        impl fmt::Debug for $name {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                debug_fields(&self.record, f.debug_struct(stringify!($name)).field("id", &self.id))
            }
        }
    };
}

named_data!(
    /// A user's record, with no client attached.
    UserData,
    UserId,
    user_getters
);
named_data!(
    /// A channel's record, with no client attached.
    ChannelData,
    ChannelId,
    channel_getters
);

/// A membership's record, with no client attached.
///
/// Its user and channel hold only an id unless they were embedded in the answer.
#[derive(Clone, PartialEq, Eq)]
pub struct MembershipData {
    sides: Arc<Sides>,
    pub(crate) record: Arc<Record>,
}

#[derive(PartialEq, Eq)]
struct Sides {
    user: UserData,
    channel: ChannelData,
}

impl MembershipData {
    pub(crate) fn new(user: UserData, channel: ChannelData, record: Arc<Record>) -> Self {
        Self { sides: Arc::new(Sides { user, channel }), record }
    }

    fn record(&self) -> &Record {
        &self.record
    }

    /// The member.
    pub fn user(&self) -> &UserData {
        &self.sides.user
    }

    /// The channel.
    pub fn channel(&self) -> &ChannelData {
        &self.sides.channel
    }

    record_getters!();
}

impl Serialize for MembershipData {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut map = serializer.serialize_map(None)?;
        map.serialize_entry("uuid", self.user())?;
        map.serialize_entry("channel", self.channel())?;
        serialize_fields(&self.record, map)
    }
}

impl<'de> Deserialize<'de> for MembershipData {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let row = FullRow::deserialize(deserializer)?;
        let user = row.user.and_then(UserData::from_row);
        let channel = row.channel.and_then(ChannelData::from_row);
        Ok(Self::new(
            user.ok_or_else(|| de::Error::missing_field("uuid"))?,
            channel.ok_or_else(|| de::Error::missing_field("channel"))?,
            Arc::new(row.patch.values),
        ))
    }
}

#[expect(clippy::missing_fields_in_debug, reason = "`debug_fields` finishes it")]
impl fmt::Debug for MembershipData {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut debug = f.debug_struct("MembershipData");
        debug_fields(
            &self.record,
            debug.field("user", self.user()).field("channel", self.channel()),
        )
    }
}

fn set_texts(record: &Record) -> impl Iterator<Item = (&'static str, &str)> {
    Field::ALL.into_iter().filter_map(|field| Some((field.wire_name(), record.text(field)?)))
}

fn serialize_fields<M: SerializeMap>(record: &Record, mut map: M) -> Result<M::Ok, M::Error> {
    for (name, text) in set_texts(record) {
        map.serialize_entry(name, text)?;
    }
    if !record.custom.is_empty() {
        map.serialize_entry("custom", &record.custom)?;
    }
    if let Some(updated) = record.updated.and_then(Stamp::to_timestamp) {
        map.serialize_entry("updated", &updated.to_string())?;
    }
    if let Some(etag) = &record.etag {
        map.serialize_entry("eTag", etag)?;
    }
    map.end()
}

fn debug_fields(record: &Record, debug: &mut fmt::DebugStruct<'_, '_>) -> fmt::Result {
    for (name, text) in set_texts(record) {
        debug.field(name, &text);
    }
    if !record.custom.is_empty() {
        debug.field("custom", &record.custom);
    }
    if let Some(updated) = record.updated.and_then(Stamp::to_timestamp) {
        debug.field("updated", &updated);
    }
    debug.finish_non_exhaustive()
}
