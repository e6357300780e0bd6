//! The user's other device changes settings and reads a thread, in which their friend mentions them.

use std::sync::Arc;

use serde_json::json;

use super::{
    Tally,
    app::ME,
    service::{MOST_SKIPPED, Service, timetoken},
    stranger::{DEN, FRIEND},
    world::World,
};
use crate::{
    conventions::{
        moderation::mute_list_id,
        references::{mention_payload, thread_id},
        settings::{setting_custom, setting_row_id},
    },
    live::followers::conversations::row::Summary,
    model::{Body, Change, ChannelId, Field, Key, Setting, Switch, Timetoken, UserId},
};

const SWITCHES: [Switch; 3] = [Switch::Starred, Switch::Archived, Switch::Muted];

pub(super) fn thread() -> ChannelId {
    thread_id(&DEN.into(), Timetoken(1))
}

fn key_of(setting: &Setting) -> Key {
    Key::Membership(mute_list_id(&ME.into()), ChannelId(setting_row_id(&ME.into(), setting)))
}

impl World {
    pub(super) fn toggle_setting(&mut self, channel: &ChannelId) {
        let setting = Setting::new(channel, self.random.choice(SWITCHES).unwrap());
        let key = key_of(&setting);
        self.note(|| format!("another device toggles {setting:?}"));
        self.last_writes.note(&key, self.service.objects.get(&key).cloned(), self.now);
        let announcement = self.service.delete(&key, false, self.now).unwrap_or_else(|| {
            let (mut body, audience) = self.service.set(&key, [None; 3], self.now);
            if let Body::Object(_, Change::Set(patch)) = &mut body {
                patch.set_custom(setting_custom(&setting).unwrap());
                let stored = self.service.objects.get_mut(&key).unwrap();
                Arc::make_mut(stored).copy_field(Field::Custom, &patch.values);
            }
            (body, audience)
        });
        self.announce(announcement);
    }

    pub(super) fn stir_thread(&mut self) {
        if self.chance(30) {
            let key = Key::Membership(ME.into(), thread());
            self.note(|| "another device reads the thread".to_owned());
            self.last_writes.note(&key, self.service.objects.get(&key).cloned(), self.now);
            let announcement = self.service.set(&key, [Some(true), None, None], self.now);
            return self.announce(announcement);
        }
        let notice = mention_payload(&thread(), timetoken(self.now));
        self.post(&thread(), FRIEND, &json!(format!("{} [me](pn-user://{ME})", self.now)), None);
        self.travel(move |world| world.post(&UserId::from(ME).inbox(), FRIEND, &notice, None));
    }
}

pub(super) fn check_settings(row: &Summary, service: &Service, tally: &mut Tally) {
    for switch in SWITCHES {
        let setting = Setting::new(&ChannelId(row.membership.id.clone()), switch);
        let is_on = service.objects.contains_key(&key_of(&setting));
        assert_eq!(row.switches.has(switch), is_on, "{setting:?}");
        tally.count("settings that are on", usize::from(is_on));
    }
}

/// Whether the thread flags its conversation. `None` if a flood may have hidden the notice.
pub(super) fn has_thread_mention(service: &Service, read_to: Timetoken) -> Option<bool> {
    let has_mention = service.messages(&thread()).any(|reply| reply.timetoken > read_to);
    let inbox = service.posts.get(&UserId::from(ME).inbox()).map_or(0, Vec::len);
    (!has_mention || inbox < MOST_SKIPPED).then_some(has_mention)
}
