//! Where a user's settings for their conversations are kept. This is the crate's own stored format.
//!
//! Any token can list users and channels with their custom data, but not their memberships. So a
//! setting that is on is a membership of the user's mute list, in a channel that stands for the
//! setting. Each is a record of its own, so two devices never overwrite each other.

use serde::{Serialize, de::DeserializeOwned};
use serde_json::json;
use smol_str::{SmolStr, format_smolstr};

use super::{digests::digest, moderation::mute_list_id, references::THREAD_PREFIX};
use crate::model::{ChannelId, Custom, Entry, Owner, PushDevice, Result, Setting, UserId};

/// It is not the prefix of the back end's records, which nothing that a member can join may have.
const ROW_PREFIX: &str = "PUBNUB_INTERNAL_SETTING_";
/// Nobody publishes on a channel that starts so.
pub(crate) const SILENT_PREFIX: &str = "PUBNUB_INTERNAL_MUTED";

/// The object whose memberships are the user's settings.
pub(crate) fn settings_owner(user: &UserId) -> Owner {
    Owner::User(mute_list_id(user))
}

/// How the ids of all of a user's rows begin.
pub(crate) fn row_prefix(user: &UserId) -> String {
    format!("{ROW_PREFIX}{}_", digest(user.as_str()))
}

pub(crate) fn may_be_row(id: &str) -> bool {
    id.starts_with(ROW_PREFIX)
}

pub(crate) fn setting_row_id(user: &UserId, setting: &Setting) -> SmolStr {
    row_id(user, &json!([setting.switch, setting.channel]).to_string())
}

pub(crate) fn device_row_id(user: &UserId, device: &PushDevice) -> SmolStr {
    let target = device.apns.as_ref().map(|(topic, environment)| (topic, environment.wire_name()));
    row_id(user, &json!(["device", device.token, target]).to_string())
}

fn row_id(user: &UserId, name: &str) -> SmolStr {
    format_smolstr!("{}{}", row_prefix(user), digest(name))
}

/// A write that changes nothing leaves `updated` as it was, so a timed setting differs each time.
pub(crate) fn setting_custom(setting: &Setting) -> Result<Custom> {
    #[derive(Serialize)]
    struct Stored<'a> {
        #[serde(flatten)]
        setting: &'a Setting,
        nonce: Option<u32>,
    }
    let nonce = setting.switch.is_timed().then(|| fastrand::u32(..));
    Custom::from_struct(&Stored { setting, nonce })
}

/// Another member may be able to add rows, but only under ids that are not this user's.
pub(crate) fn read_row<T: DeserializeOwned>(
    row: &Entry,
    id_of: impl FnOnce(&T) -> SmolStr,
) -> Option<T> {
    row.record.custom.to_struct().ok().filter(|value| id_of(value) == row.id)
}

pub(crate) fn read_setting(user: &UserId, row: &Entry) -> Option<Setting> {
    read_row(row, |setting| setting_row_id(user, setting))
}

/// While a channel is muted, a device is registered for this one in its place. The service then
/// pushes nothing, and still remembers what the device asked for.
pub(crate) fn silent_twin(channel: &ChannelId) -> Option<ChannelId> {
    let twin = match channel.as_str().strip_prefix(THREAD_PREFIX) {
        Some(thread) => format!("{SILENT_PREFIX}-{thread}"),
        None => format!("{SILENT_PREFIX}_{channel}"),
    };
    Some(ChannelId::from(twin)).filter(|twin| twin.check_writable().is_ok())
}

/// The channel that a [`silent_twin`] stands for, or any other channel itself.
pub(crate) fn audible(registered: &ChannelId) -> ChannelId {
    let rest = registered.as_str().strip_prefix(SILENT_PREFIX);
    match rest.and_then(|rest| rest.split_at_checked(1)) {
        Some(("-", thread)) => format!("{THREAD_PREFIX}{thread}").into(),
        Some(("_", channel)) => channel.into(),
        _ => registered.clone(),
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{
        conventions::references::thread_id,
        model::{Switch, Timetoken},
    };

    #[test]
    fn the_id_of_a_row_is_a_stored_format() {
        let starred = Setting::new(&"room".into(), Switch::Starred);
        assert_eq!(
            setting_row_id(&"bob".into(), &starred),
            "PUBNUB_INTERNAL_SETTING_bwxy4sg2dzgwrtbxnhvexf_3qhbi4i7zjtiowlkmm3ogj"
        );
    }

    #[test]
    fn the_longest_thread_has_a_twin_that_leads_back_to_it() {
        let channel = ChannelId::from("c".repeat(51));
        for id in [thread_id(&channel, Timetoken(17_000_000_000_000_000)), channel] {
            assert_eq!(audible(&silent_twin(&id).unwrap()), id);
            assert_eq!(audible(&id), id);
        }
        assert_eq!(silent_twin(&"c".repeat(71).into()), None);
    }
}
