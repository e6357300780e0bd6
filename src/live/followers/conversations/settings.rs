//! Follows the settings that the user's devices share.

use std::{collections::BTreeSet, mem, sync::Arc};

use smol_str::SmolStr;

use crate::{
    conventions::{
        references::root_channel,
        settings::{may_be_row, read_setting, setting_custom, setting_row_id, settings_owner},
    },
    host::Instant,
    live::{
        engine::{Context, Effect, Follower, Input, Interest, Needs, OwnWrite, Part, Read},
        followers::roster::{Roster, RosterSettings},
    },
    model::{ChannelId, Entry, Error, Map, Record, Setting, Switch, Switches, Timetoken, UserId},
    store::{KnownSettings, SettingTimes},
};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Reach {
    /// The list waits for them.
    Untried,
    Covered,
    /// The list goes on with what was last known.
    Hindered,
}

pub(super) struct Settings {
    me: UserId,
    roster: Roster,
    reach: Reach,
    known: Arc<KnownSettings>,
    /// A row that has gone tells only its id.
    by_row: Map<SmolStr, Setting>,
    times: SettingTimes,
    /// Own writes show before the roster has made sure of them, and are checked against it then.
    ahead: BTreeSet<SmolStr>,
    changed: BTreeSet<ChannelId>,
}

impl Settings {
    pub(super) fn new(me: UserId, known: Arc<KnownSettings>) -> Self {
        let times = known.all();
        let row = |(setting, since): (&Setting, &Timetoken)| {
            let mut record = Record::default();
            (record.custom, record.updated) = (setting_custom(setting).ok()?, Some(since.stamp()));
            Some(Entry { id: setting_row_id(&me, setting), record: record.into(), side: None })
        };
        let rows = times.iter().filter_map(row).collect();
        let settings = RosterSettings {
            hides: |id| !may_be_row(id),
            ..RosterSettings::new(settings_owner(&me))
        };
        let roster = Roster::new(settings, Some(rows), None);
        let (by_row, ahead, changed) = Default::default();
        Self { me, roster, reach: Reach::Untried, known, by_row, times, ahead, changed }
    }

    /// A user with a very long id has nowhere to keep them.
    pub(super) fn can_exist(&self) -> bool {
        self.roster.home().check_writable().is_ok()
    }

    pub(super) fn since(&self, channel: &ChannelId, switch: Switch) -> Option<Timetoken> {
        self.times.get(&Setting::new(channel, switch)).copied()
    }

    /// A thread is also muted with its conversation.
    pub(super) fn switches(&self, channel: &ChannelId) -> Switches {
        let is_on = |channel: &ChannelId, switch| self.since(channel, switch).is_some();
        Switches::default()
            .with(Switch::Starred, is_on(channel, Switch::Starred))
            .with(Switch::Archived, is_on(channel, Switch::Archived))
            .with(Switch::Muted, is_on(channel, Switch::Muted))
            .with(Switch::Muted, is_on(&root_channel(channel), Switch::Muted))
    }

    pub(super) fn take_changed(&mut self) -> BTreeSet<ChannelId> {
        mem::take(&mut self.changed)
    }

    pub(super) fn is_busy(&self) -> bool {
        self.can_exist() && self.reach != Reach::Hindered && !self.roster.is_confirmed()
    }

    fn take_rows(&mut self, input: Input) {
        let mut rows: Vec<_> =
            self.roster.take_changes().into_iter().map(|(id, row, _)| (id, row)).collect();
        rows.retain(|(id, _)| !self.ahead.contains(id));
        if let Input::Write(_, OwnWrite::Membership(owner, id, row)) = input
            && *owner == settings_owner(&self.me)
        {
            self.ahead.insert(id.clone());
            rows.push((id.clone(), row.clone()));
        }
        if !self.ahead.is_empty() && self.roster.is_confirmed() && self.needs().read.is_none() {
            let ahead = mem::take(&mut self.ahead).into_iter();
            rows.extend(ahead.map(|id| (id.clone(), self.roster.entry(&id))));
        }
        let mut changes = Vec::new();
        for (id, row) in rows {
            let read = row.and_then(|row| Some((read_setting(&self.me, &row)?, row.record)));
            if let Some((setting, record)) = read {
                let since = record.stamp().timetoken();
                self.by_row.insert(id, setting.clone());
                self.times.insert(setting.clone(), since);
                changes.push((setting, Some(since)));
            } else if let Some(setting) = self.by_row.remove(&id) {
                self.times.remove(&setting);
                changes.push((setting, None));
            }
        }
        self.changed.extend(changes.iter().map(|(setting, _)| setting.channel.clone()));
        // Until then they came from there, and an own write may have overtaken them.
        if self.reach != Reach::Untried {
            // If this write is lost, the service still has the change.
            drop(self.known.put(changes));
        }
    }

    /// An app's own tokens need not cover the settings, and asking on would only ask for tokens.
    fn on_error(&mut self, error: &Error, is_final: bool, context: &mut Context) {
        if error.is_transient() {
            return context.effects.push(Effect::FailOpening(error.clone()));
        }
        self.reach = Reach::Hindered;
        context.effects.extend(is_final.then_some(Effect::RemovePart(Part::Settings)));
    }
}

impl Follower for Settings {
    fn interest(&self) -> Interest {
        self.roster.interest()
    }

    fn step(&mut self, input: Input, context: &mut Context) {
        match input {
            Input::Covered { .. } => self.reach = Reach::Covered,
            Input::Unavailable(channel, error) => {
                let is_left_out = error.shuts_out_of(channel) && !error.refuses(&self.me.inbox());
                self.on_error(error, is_left_out && !self.roster.is_confirmed(), context);
            }
            Input::ReadFailed(error) => self.on_error(error, false, context),
            _ => {}
        }
        self.roster.step(input, context);
        self.take_rows(input);
    }

    fn needs(&self) -> Needs {
        self.roster.needs()
    }

    fn start_read(&mut self, now: Instant) -> Option<Read> {
        self.roster.start_read(now)
    }
}
