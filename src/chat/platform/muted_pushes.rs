//! Keeps the service from pushing a muted conversation.
//!
//! The service pushes whatever a device is registered for. So muting swaps each registration for
//! its silent twin, and unmuting swaps it back. A back end knows the user's devices. Without one,
//! they are recorded beside the settings.

use std::{cmp::Reverse, collections::BTreeSet, mem, slice};

use futures_util::future::try_join_all;

use crate::{
    backend_format::{Errand, WireDevice},
    chat::{client::chat::Chat, ledger::devices},
    conventions::{
        references::root_channel,
        settings::{
            audible, device_row_id, read_row, read_setting, row_prefix, settings_owner, silent_twin,
        },
    },
    model::{ChannelId, Custom, Entry, Filter, Listing, PushDevice, Result, Switch, UserId},
    rest::{objects::Query, push},
};

/// How often the devices are aligned again because the mutes changed meanwhile.
const ROUNDS: usize = 3;

/// The channels and threads that a user has muted.
#[derive(Default, PartialEq, Eq)]
pub(crate) struct Muted(BTreeSet<ChannelId>);

impl Muted {
    pub(crate) async fn read(chat: &Chat, user: &UserId) -> Result<Self> {
        Ok(Self::among(user, &chat.setting_rows(user).await?))
    }

    fn among(user: &UserId, rows: &[Entry]) -> Self {
        let settings = rows.iter().filter_map(|row| read_setting(user, row));
        Self(settings.filter(|it| it.switch == Switch::Muted).map(|it| it.channel).collect())
    }

    pub(crate) fn covers(&self, place: &ChannelId) -> bool {
        self.0.contains(place) || self.0.contains(&root_channel(place))
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }
}

/// Newest first.
fn recorded_devices(user: &UserId, rows: &[Entry]) -> Vec<PushDevice> {
    let mut rows: Vec<_> = rows.iter().collect();
    rows.sort_by_key(|row| Reverse(row.record.stamp()));
    let id_of = |device: &WireDevice| device_row_id(user, &device.clone().into());
    rows.into_iter().filter_map(|row| read_row(row, id_of)).map(PushDevice::from).collect()
}

impl Chat {
    async fn setting_rows(&self, user: &UserId) -> Result<Vec<Entry>> {
        let owner = settings_owner(user);
        if owner.check_writable().is_err() {
            return Ok(Vec::new());
        }
        // Another member may be able to add any number of rows under other ids.
        let filter = Filter::channel().id().starts_with(&row_prefix(user));
        let query = Query { filter: Some(filter), ..Query::default() };
        self.objects().list_all(&Listing::Memberships(owner), query, usize::MAX).await
    }

    /// After a change to what the current user has muted.
    pub(crate) async fn align_own_pushes(&self) -> Result<()> {
        if let Some(backend) = self.backend() {
            return backend.tell(&Errand::AlignPushes).await;
        }
        let me = self.user_id();
        let rows = self.setting_rows(me).await?;
        let devices = recorded_devices(me, &rows);
        self.align_pushes(me, &devices, Muted::among(me, &rows)).await.map(drop)
    }

    /// After a registration with no back end. The device is recorded before the mutes are read, so
    /// that a mute which runs meanwhile either finds it or is found.
    pub(super) async fn adopt_device(&self, device: &PushDevice) -> Result<()> {
        let (me, custom) = (self.user_id(), Custom::from_struct(&WireDevice::from(device))?);
        self.put_private_rows(&settings_owner(me), [(device_row_id(me, device), custom)]).await?;
        let rows = self.setting_rows(me).await?;
        for oldest in recorded_devices(me, &rows).iter().skip(devices::MOST_DEVICES) {
            self.disown_device(oldest).await?;
        }
        let muted = Muted::among(me, &rows);
        if !muted.is_empty() {
            self.align_pushes(me, slice::from_ref(device), muted).await?;
        }
        Ok(())
    }

    /// The device may pass to another user, whose pushes this one's mutes must not touch.
    pub(super) async fn disown_device(&self, device: &PushDevice) -> Result<()> {
        let (owner, id) = (settings_owner(self.user_id()), device_row_id(self.user_id(), device));
        self.objects().manage(&owner, &[], &[id], &Query::least()).await.map(drop)
    }

    /// `muted` has just been read. Gives the channels that it has made audible again.
    pub(crate) async fn align_pushes(
        &self,
        user: &UserId,
        devices: &[PushDevice],
        mut muted: Muted,
    ) -> Result<Vec<ChannelId>> {
        let mut restored = BTreeSet::new();
        for _ in 0..ROUNDS {
            let aligning = devices.iter().map(|device| self.align_device(device, &muted));
            let swapped: Vec<_> = try_join_all(aligning).await?.into_iter().flatten().collect();
            if swapped.is_empty() {
                break;
            }
            restored.extend(swapped.into_iter().filter(|channel| !muted.covers(channel)));
            // Another device's change may have found the registrations as they were before.
            if mem::replace(&mut muted, Muted::read(self, user).await?) == muted {
                break;
            }
        }
        Ok(restored.into_iter().collect())
    }

    /// Gives the channels that it has swapped, either way.
    async fn align_device(&self, device: &PushDevice, muted: &Muted) -> Result<Vec<ChannelId>> {
        let (mut added, mut removed) = (Vec::new(), Vec::new());
        for registered in devices::channels(self, device).await? {
            let channel = audible(&registered);
            match (muted.covers(&channel), channel == registered) {
                (true, true) => added.extend(silent_twin(&channel)),
                (false, false) => added.push(channel),
                _ => continue,
            }
            removed.push(registered);
        }
        // In this order, a failure between the two loses no registration.
        self.change_where_allowed(device, "add", added).await?;
        self.change_where_allowed(device, "remove", removed.clone()).await?;
        Ok(removed.iter().map(audible).collect())
    }

    /// A channel that the token has lost must not hold up the others.
    async fn change_where_allowed(
        &self,
        device: &PushDevice,
        verb: &'static str,
        mut channels: Vec<ChannelId>,
    ) -> Result<()> {
        loop {
            let Err(error) = push::change(&self.client.transport, device, verb, &channels).await
            else {
                return Ok(());
            };
            let asked = channels.len();
            channels.retain(|channel| !error.shuts_out_of(channel) || audible(channel) != *channel);
            if channels.len() == asked {
                return Err(error);
            }
        }
    }
}
