//! Joins a user's memberships with a preview of each, and decides which of those are checked.

mod threads;

use std::{cmp::Reverse, collections::BTreeSet, mem, sync::Arc, time::Duration};

use smol_str::SmolStr;

use self::threads::Threads;
use super::{
    attention::{Attention, Rank},
    invitations::Invitations,
    options::{ListOptions, Scope},
    peer::Peer,
    row::{ConversationRow, Summary},
    rules::Rules,
    settings::Settings,
    summonses::Summonses,
};
use crate::{
    conventions::{is_peer, references::thread_parent},
    host::Instant,
    live::{
        engine::{Context, Effect, Follower, Input, Interest, Needs, Notice, Part, Read},
        followers::{
            roster::{Roster, RosterSettings},
            standing::Standing,
        },
    },
    model::{Body, ChannelId, Entry, Map, Switch, Timetoken},
    store::{Cache, CacheNote, CachedPreview},
    stream::{Changes, Sender},
    transport::MAX_LIST_ITEMS,
};

/// A row waits no longer than this for the check that would spare it showing deleted text.
const LONGEST_HOLD: Duration = Duration::from_secs(2);
/// How many member lists are read at once for the peers of rows that nobody is looking at.
const BACKGROUND_LOOKUPS: usize = 4;

pub(crate) struct ConversationList {
    roster: Roster,
    invitations: Invitations,
    summonses: Summonses,
    settings: Settings,
    threads: Threads,
    rules: Arc<dyn Rules>,
    options: ListOptions,
    reader: Sender<Changes<Summary>>,
    cache: Option<Arc<dyn Cache>>,
    /// The previews from the cache, until the first rows have been made from them.
    cached: Option<Map<ChannelId, CachedPreview>>,
    rows: Map<ChannelId, Box<ConversationRow>>,
    attention: Attention,
    /// Rows whose changes wait for a check, until `release_at` at the latest.
    withheld: BTreeSet<ChannelId>,
    release_at: Option<Instant>,
    untold: Vec<(SmolStr, Option<Summary>, bool)>,
    standing: Standing,
}

fn parts(channel: &ChannelId) -> [Part; 2] {
    [Part::Messages(channel.clone()), Part::Peer(channel.clone())]
}

impl ConversationList {
    /// `cached` is the last known state, with which the list starts as stale.
    pub(crate) fn new(
        settings: RosterSettings,
        rules: Arc<dyn Rules>,
        options: ListOptions,
        cached: Option<(Vec<Entry>, Map<ChannelId, CachedPreview>)>,
        reader: Sender<Changes<Summary>>,
    ) -> Self {
        let (memberships, cached) = cached.unzip();
        Self {
            cache: settings.cache.clone(),
            roster: Roster::new(settings, memberships, None),
            invitations: Invitations::new(rules.me().clone(), rules.mutes().clone()),
            summonses: Summonses::new(rules.me(), rules.mutes().clone()),
            settings: Settings::new(rules.me().clone(), options.settings.clone()),
            threads: Threads::default(),
            rules,
            reader,
            standing: if cached.is_some() { Standing::Stale } else { Standing::Empty },
            cached,
            rows: Map::default(),
            attention: Attention { top: options.top, ..Attention::default() },
            options,
            withheld: BTreeSet::new(),
            release_at: None,
            untold: Vec::new(),
        }
    }

    pub(crate) fn set_visible(&mut self, channels: Vec<ChannelId>, context: &mut Context) {
        for channel in &channels {
            if let Some(row) = self.rows.get_mut(channel) {
                row.preview.attend();
                self.revisit(channel, context);
            }
        }
        self.attention.visible = channels;
        self.finish(context);
    }

    /// Passes `input` to the roster, and follows what that changed. Once the first rows are known,
    /// others wait until the list has opened, or a stream of invitations would keep it from opening.
    fn step_roster(&mut self, input: Input, context: &mut Context) {
        let was_loading = self.roster.needs().is_loading;
        let is_opening = self.roster.is_confirmed() && self.standing == Standing::Empty;
        self.roster.step(input, context);
        if was_loading && !self.roster.needs().is_loading {
            // Subscribing only now lets the user's own channel share a handshake with the others.
            context.effects.push(Effect::Listen(self.roster.home().clone(), true));
            context.effects.extend([Part::Invitations, Part::Summonses].map(Effect::AddPart));
            context
                .effects
                .extend(self.settings.can_exist().then_some(Effect::AddPart(Part::Settings)));
        }
        if !is_opening {
            self.take_memberships(context);
        }
    }

    fn take_memberships(&mut self, context: &mut Context) {
        let changes = self.roster.take_changes();
        // The rows of a shorter list are all checked, so skimming would only add requests.
        let skims = self.rows.is_empty() && changes.len() > self.options.top;
        for (id, membership, _) in changes {
            let channel = ChannelId(id);
            if thread_parent(&channel).is_some() {
                self.options.followed.lock().insert(channel.clone(), membership.is_some());
                self.threads.set_membership(channel, membership);
                continue;
            }
            let membership = membership.filter(|membership| self.rules.is_conversation(membership));
            self.set_in_conversation(&channel, membership.is_some());
            if self.options.scope == Scope::Threads {
                continue;
            }
            let invitation = membership.as_ref().filter(|row| self.rules.is_invitation(row));
            context.effects.extend(invitation.map(|_| Effect::Revisit(Part::Invitations)));
            self.invitations.set(&channel, invitation.cloned());
            match membership {
                Some(membership) => self.screen(membership, context),
                None => self.remove(&channel, context),
            }
            if let Some(row) = self.rows.get_mut(&channel).filter(|_| skims) {
                row.preview.skim_first();
            }
        }
        self.place_threads(context);
    }

    /// Lists it, unless it is a muted user's invitation. Until that is known, it stays as it was.
    fn screen(&mut self, membership: Entry, context: &mut Context) {
        let channel = ChannelId(membership.id.clone());
        let was_listed = self.rows.contains_key(&channel)
            || self.cached.as_ref().is_some_and(|cached| cached.contains_key(&channel));
        if self.invitations.verdict(&channel).unwrap_or(was_listed) {
            self.put(membership, None, context);
        } else {
            self.remove(&channel, context);
        }
    }

    /// `mention` is the newest that a notice has told of, in a thread.
    fn put(&mut self, membership: Entry, mention: Option<Timetoken>, context: &mut Context) {
        let channel = ChannelId(membership.id.clone());
        let cached =
            self.cached.as_mut().and_then(|cached| cached.remove(&channel)).unwrap_or_default();
        let is_direct = self.rules.is_direct(&membership);
        let row = self.rows.entry(channel.clone()).or_insert_with(|| {
            context.effects.push(Effect::AddPart(Part::Messages(channel.clone())));
            let mut row =
                ConversationRow::new(membership.clone(), &self.rules, &cached, self.cache.clone());
            if self.standing != Standing::Empty {
                row.preview.repeat_early_checks();
            }
            Box::new(row)
        });
        row.set_membership(membership, &*self.rules);
        row.take_settings(&self.settings);
        row.noticed_mention = mention;
        if is_direct != row.peer.is_some() {
            row.peer = is_direct
                .then(|| Peer::new(channel.clone(), self.rules.me().clone(), cached.peer).into());
            let effect = if is_direct { Effect::AddPart } else { Effect::RemovePart };
            context.effects.push(effect(Part::Peer(channel.clone())));
        }
        self.revisit(&channel, context);
    }

    fn remove(&mut self, channel: &ChannelId, context: &mut Context) {
        let Some(row) = self.rows.remove(channel) else { return };
        context.effects.extend(parts(channel).map(Effect::RemovePart));
        if self.is_hidden(channel) {
            // What the cache has of it serves the list of threads.
            return;
        }
        row.rank.map(|rank| self.attention.ranking.remove(&(Reverse(rank), channel.clone())));
        self.attention.file(channel, None);
        self.withheld.remove(channel);
        self.untold.push((channel.0.clone(), None, row.shown.is_some()));
        if let Some(cache) = &self.cache {
            cache.note(CacheNote::Preview(channel.clone(), None));
        }
    }

    /// The list itself has changed what the row's parts need.
    fn revisit(&mut self, channel: &ChannelId, context: &mut Context) {
        context.effects.extend(parts(channel).map(Effect::Revisit));
        self.refresh(channel, true, context);
    }

    /// Files a row under its new state, and tells the reader. If it `may_wait`, a last message that
    /// may have been deleted is withheld for a check.
    fn refresh(&mut self, channel: &ChannelId, may_wait: bool, context: &mut Context) {
        if self.is_hidden(channel) {
            return self.refresh_hidden(channel, context);
        }
        let has_thread_mention = self.has_thread_mention(channel);
        let Some(row) = self.rows.get_mut(channel) else { return };
        row.has_thread_mention = has_thread_mention;
        row.draft = self.options.drafts.text(channel);
        if let Some(peer) = row.peer.as_mut().filter(|peer| !peer.is_known())
            && let Some(author) =
                row.preview.authors().find(|author| is_peer(channel, self.rules.me(), author))
        {
            peer.identify(author, context);
            context.effects.push(Effect::Revisit(Part::Peer(channel.clone())));
        }
        if mem::take(&mut row.preview.has_lost_past)
            && let Some(cache) = &self.cache
        {
            cache.note(CacheNote::Lost(channel.clone()));
            cache.note(CacheNote::Admitted(channel.clone()));
        }
        let summary = row.summary(&*self.rules);
        let rank = Rank {
            is_shown: !summary.switches.has(Switch::Archived) || self.options.shows_archived,
            is_starred: summary.switches.has(Switch::Starred),
            activity: summary.activity,
        };
        if row.rank != Some(rank) {
            let old = row.rank.replace(rank);
            old.map(|old| self.attention.ranking.remove(&(Reverse(old), channel.clone())));
            self.attention.ranking.insert((Reverse(rank), channel.clone()));
        }
        self.attention.file(channel, Some(row));

        let may_be_checked = row.preview.is_busy() || row.preview.could_use_check();
        if may_wait && may_be_checked && row.is_risky(&summary) {
            self.withheld.insert(channel.clone());
            self.release_at.get_or_insert(context.now + LONGEST_HOLD);
            return;
        }
        self.withheld.remove(channel);
        let was_listed = row.shown.is_some();
        if row.show(summary, self.cache.as_deref().filter(|_| self.cached.is_none())) {
            self.untold.push((channel.0.clone(), row.shown.clone(), was_listed));
        }
    }

    /// Starts the checks and look-ups of the rows that are being looked at, and a few other look-ups.
    fn start_requests(&mut self, context: &mut Context) {
        let attention = &self.attention;
        let looked_at = attention.top().chain(&attention.visible);
        let needy = looked_at.filter(|channel| attention.needy.contains(*channel));
        let most = if self.is_confirmed() { BACKGROUND_LOOKUPS } else { 0 };
        let others =
            attention.awaiting_lookup.iter().take(most.saturating_sub(attention.looking_up.len()));
        let mut turns: Vec<_> = needy.map(|channel| (channel.clone(), true)).collect();
        turns.extend(others.map(|channel| (channel.clone(), false)));
        for (channel, is_looked_at) in turns {
            let Some(row) = self.rows.get_mut(&channel) else { continue };
            if is_looked_at {
                row.preview.check();
            }
            row.peer.iter_mut().for_each(|peer| peer.allow_lookup());
            self.revisit(&channel, context);
        }
    }

    fn release(&mut self, only_idle: bool, context: &mut Context) {
        let waits = |channel: &&ChannelId| only_idle && self.attention.busy.contains(*channel);
        for channel in
            self.withheld.iter().filter(|channel| !waits(channel)).cloned().collect::<Vec<_>>()
        {
            self.refresh(&channel, false, context);
        }
        self.release_at = self.release_at.filter(|_| !self.withheld.is_empty());
    }

    fn is_confirmed(&self) -> bool {
        self.standing == Standing::Confirmed
    }

    fn on_settings(&mut self, context: &mut Context) {
        for channel in self.settings.take_changed() {
            let threads: Vec<_> = self.threads.of(&channel).cloned().collect();
            for place in threads.iter().chain([&channel]) {
                if let Some(row) = self.rows.get_mut(place) {
                    row.take_settings(&self.settings);
                    self.refresh(place, true, context);
                }
            }
        }
    }

    /// A list of conversations opens without them, since they only add flags to it.
    fn awaits_summonses(&self) -> bool {
        self.options.scope == Scope::Threads && self.summonses.is_busy()
    }

    fn finish(&mut self, context: &mut Context) {
        self.place_threads(context);
        // Until every row has its place, nobody knows which are the top ones.
        if self.attention.unplaced.is_empty() {
            self.start_requests(context);
            self.release(true, context);
            let awaits_peer =
                |channel| self.rows.get(channel).is_some_and(|row| row.is_reading_peer());
            if !self.is_confirmed()
                && self.roster.is_confirmed()
                && self.attention.busy.is_empty()
                && !self.invitations.is_busy()
                && !self.settings.is_busy()
                && !self.awaits_summonses()
                && !self.attention.top().any(awaits_peer)
            {
                self.standing = Standing::Confirmed;
                // With no history at all, the call that opened it has failed.
                if self.options.scope == Scope::Conversations
                    && (self.rows.is_empty()
                        || self.rows.values().any(|row| row.preview.is_loaded()))
                {
                    self.cache.iter().for_each(|cache| cache.note(CacheNote::PreviewsComplete));
                }
                self.threads.touched.extend(self.summonses.threads().cloned());
                self.take_memberships(context);
                self.start_requests(context);
            }
        }
        let is_stale = self.standing == Standing::Stale;
        self.reader.send(context.wakes, |changes| changes.extend(is_stale, self.untold.drain(..)));
        self.untold.shrink_to(MAX_LIST_ITEMS);
    }
}

impl Follower for ConversationList {
    fn interest(&self) -> Interest {
        Interest::Channels(Vec::new())
    }

    fn step(&mut self, input: Input, context: &mut Context) {
        match input {
            Input::Event(event) if !matches!(event.body, Body::Object(..)) => return,
            Input::PartStepped(Part::Messages(channel) | Part::Peer(channel)) => {
                self.refresh(channel, true, context);
            }
            Input::PartStepped(Part::Invitations) => {
                for membership in self.invitations.take_changed() {
                    self.screen(membership, context);
                }
            }
            Input::PartStepped(Part::Summonses) => {
                self.threads.touched.extend(self.summonses.take_changed());
            }
            Input::PartStepped(Part::Settings) => self.on_settings(context),
            Input::Start => {
                self.step_roster(input, context);
                if self.cached.take().is_none() {
                    self.step_roster(Input::Reread, context);
                }
            }
            // Any other refused channel is set aside while the rest run.
            Input::Unavailable(channel, error) if channel == self.roster.home() => {
                return context.effects.push(Effect::FailOpening(error.clone()));
            }
            Input::Notice(Notice::UnsentPosition(channel, position)) => {
                let Some(row) = self.rows.get_mut(channel) else { return };
                row.set_unsent_position(*position, &*self.rules);
                self.revisit(channel, context);
            }
            Input::Notice(Notice::Draft(channel)) => self.refresh(channel, true, context),
            Input::Timer if self.release_at.is_some_and(|at| at <= context.now) => {
                self.start_requests(context);
                self.release(false, context);
                self.step_roster(input, context);
            }
            // These change no row, so there is nothing to tell.
            Input::Covered { .. } | Input::Unavailable(..) | Input::Reread | Input::Notice(_) => {
                return self.step_roster(input, context);
            }
            _ => self.step_roster(input, context),
        }
        self.finish(context);
    }

    fn needs(&self) -> Needs {
        let Needs { read, timer, .. } = self.roster.needs();
        let timer = timer.into_iter().chain(self.release_at).min();
        Needs { read, timer, is_loading: !self.is_confirmed() }
    }

    fn start_read(&mut self, now: Instant) -> Option<Read> {
        let needs_no_threads =
            self.options.scope == Scope::Conversations && self.roster.is_scouting();
        Some(match self.roster.start_read(now)? {
            // Their pages would delay the subscription, while the second read has time for them.
            Read::AllRows(owner, most) if needs_no_threads => Read::JoinedRows(owner, most),
            read => read,
        })
    }

    fn reads_once_covered(&self) -> usize {
        self.options.top
    }

    fn part(&mut self, part: &Part) -> Option<&mut dyn Follower> {
        Some(match part {
            Part::Messages(channel) => &mut self.rows.get_mut(channel)?.preview,
            Part::Peer(channel) => self.rows.get_mut(channel)?.peer.as_deref_mut()?,
            Part::Invitations => &mut self.invitations,
            Part::Summonses => &mut self.summonses,
            Part::Settings => &mut self.settings,
            _ => return None,
        })
    }
}
