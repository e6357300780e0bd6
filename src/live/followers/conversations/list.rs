//! Joins a user's memberships with a preview of each, and decides which of those are checked.

use std::{cmp::Reverse, collections::BTreeSet, sync::Arc, time::Duration};

use smol_str::SmolStr;

use super::{
    attention::Attention,
    peer::Peer,
    row::{ConversationRow, PEER, PREVIEW, Summary},
    rules::Rules,
};
use crate::{
    host::Instant,
    live::{
        engine::{
            follower::{Context, Effect, Follower, Interest, Notice, OwnWrite, Part, Tick},
            read::{Found, Read, Want},
        },
        followers::roster::{Roster, RosterSettings},
    },
    model::{Body, ChannelId, Entry, Error, Event, Map},
    store::{Cache, CacheNote, CachedPreview},
    stream::{Changes, Sender},
};

/// A row waits no longer than this for the check that would spare it showing deleted text.
const LONGEST_HOLD: Duration = Duration::from_secs(2);
/// How many member lists are read at once for the peers of rows that nobody is looking at.
const BACKGROUND_LOOKUPS: usize = 4;

pub(crate) struct ConversationList {
    roster: Roster,
    rules: Arc<dyn Rules>,
    reader: Sender<Changes<Summary>>,
    cache: Option<Arc<dyn Cache>>,
    /// Until the rows have been made from them.
    cached: Option<Map<ChannelId, CachedPreview>>,
    rows: Map<ChannelId, ConversationRow>,
    attention: Attention,
    /// Rows whose changes the reader has yet to be told, and when it is told at the latest.
    withheld: BTreeSet<ChannelId>,
    release_at: Option<Instant>,
    unsent: Vec<(SmolStr, Option<Summary>, bool)>,
    is_stale: bool,
    is_confirmed: bool,
}

impl ConversationList {
    /// `cached` is the last known state, with which the list starts as stale.
    pub(crate) fn new(
        settings: RosterSettings,
        rules: Arc<dyn Rules>,
        top: usize,
        cached: Option<(Vec<Entry>, Map<ChannelId, CachedPreview>)>,
        reader: Sender<Changes<Summary>>,
    ) -> Self {
        let (memberships, cached) = cached.unzip();
        Self {
            cache: settings.cache.clone(),
            roster: Roster::new(settings, memberships, None),
            rules,
            reader,
            is_stale: cached.is_some(),
            cached,
            rows: Map::default(),
            attention: Attention { top, ..Attention::default() },
            withheld: BTreeSet::new(),
            release_at: None,
            unsent: Vec::new(),
            is_confirmed: false,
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

    /// Runs one of the roster's methods, and follows what that changed.
    fn with_roster(
        &mut self,
        context: &mut Context,
        method: impl FnOnce(&mut Roster, &mut Context),
    ) {
        let was_loaded = self.roster.is_loaded();
        method(&mut self.roster, context);
        if !was_loaded && self.roster.is_loaded() {
            // Subscribing only now lets the user's own channel share a handshake with the others.
            context.effects.push(Effect::Listen(self.roster.home().clone(), true));
        }
        for (id, membership, _) in self.roster.take_changes() {
            match membership.filter(|membership| self.rules.is_conversation(membership)) {
                Some(membership) => self.put(membership, context),
                None => self.remove(&ChannelId(id), context),
            }
        }
        self.finish(context);
    }

    fn put(&mut self, membership: Entry, context: &mut Context) {
        let channel = ChannelId(membership.id.clone());
        let part = |role| Part { channel: channel.clone(), role };
        let cached =
            self.cached.as_mut().and_then(|cached| cached.remove(&channel)).unwrap_or_default();
        let is_direct = self.rules.is_direct(&membership);
        let row = self.rows.entry(channel.clone()).or_insert_with(|| {
            context.effects.push(Effect::AddPart(part(PREVIEW)));
            let mut row = ConversationRow::new(membership.clone(), &self.rules, &cached);
            if self.is_confirmed || self.is_stale {
                row.preview.repeat_early_checks();
            }
            row
        });
        row.set_membership(membership, &*self.rules);
        if is_direct != row.peer.is_some() {
            row.peer =
                is_direct.then(|| Peer::new(channel.clone(), self.rules.me().clone(), cached.peer));
            context.effects.push(if is_direct {
                Effect::AddPart(part(PEER))
            } else {
                Effect::RemovePart(part(PEER))
            });
        }
        self.revisit(&channel, context);
    }

    fn remove(&mut self, channel: &ChannelId, context: &mut Context) {
        let Some(row) = self.rows.remove(channel) else { return };
        context.effects.extend(
            [PREVIEW, PEER].map(|role| Effect::RemovePart(Part { channel: channel.clone(), role })),
        );
        self.attention.ranking.remove(&(Reverse(row.activity), channel.clone()));
        self.attention.file(channel, None);
        self.withheld.remove(channel);
        self.unsent.push((channel.0.clone(), None, row.shown.is_some()));
        if let Some(cache) = &self.cache {
            cache.note(CacheNote::Preview(channel.clone(), None));
        }
    }

    /// The list itself has changed what the row's parts need.
    fn revisit(&mut self, channel: &ChannelId, context: &mut Context) {
        context.effects.extend(
            [PREVIEW, PEER].map(|role| Effect::Revisit(Part { channel: channel.clone(), role })),
        );
        self.refresh(channel, true, context);
    }

    /// Files a row under its new state, and tells the reader unless it `may_wait` and should.
    fn refresh(&mut self, channel: &ChannelId, may_wait: bool, context: &mut Context) {
        let Some(row) = self.rows.get_mut(channel) else { return };
        if let Some(peer) = row.peer.as_mut().filter(|peer| !peer.is_known())
            && let Some(author) =
                row.preview.authors().find(|author| self.rules.is_peer(channel, author))
        {
            peer.identify(author.clone(), context);
            context.effects.push(Effect::Revisit(Part { channel: channel.clone(), role: PEER }));
        }
        let summary = row.summary(&*self.rules);
        if row.shown.is_none() || row.activity != summary.activity {
            self.attention.ranking.remove(&(Reverse(row.activity), channel.clone()));
            self.attention.ranking.insert((Reverse(summary.activity), channel.clone()));
            row.activity = summary.activity;
        }
        self.attention.file(channel, Some(row));

        let may_be_checked = row.preview.is_busy() || row.preview.could_use_check();
        if may_wait && may_be_checked && row.is_risky(&summary) {
            self.withheld.insert(channel.clone());
            self.release_at.get_or_insert(context.now + LONGEST_HOLD);
            return;
        }
        self.withheld.remove(channel);
        if row.shown.as_ref() != Some(&summary) {
            if let Some(cache) =
                self.cache.as_ref().filter(|_| self.cached.is_none() && row.shown.is_some())
            {
                let preview = CachedPreview {
                    posts: row.preview.tail(),
                    unread: summary.unread,
                    has_mention: summary.has_mention,
                    peer: summary.peer.clone(),
                };
                cache.note(CacheNote::Preview(channel.clone(), Some(preview)));
            }
            let was_listed = row.shown.replace(summary.clone()).is_some();
            self.unsent.push((channel.0.clone(), Some(summary), was_listed));
        }
    }

    /// Starts the checks and look-ups of the rows that are being looked at, and a few other look-ups.
    fn start_requests(&mut self, context: &mut Context) {
        let attention = &self.attention;
        let looked_at = attention
            .top()
            .chain(&attention.visible)
            .filter(|channel| attention.needy.contains(*channel));
        let looked_at: Vec<_> = looked_at.cloned().collect();
        let spare = if self.is_confirmed {
            BACKGROUND_LOOKUPS.saturating_sub(attention.looking_up.len())
        } else {
            0
        };
        let others: Vec<_> = attention.awaiting_lookup.iter().take(spare).cloned().collect();
        for (channel, checks) in looked_at
            .iter()
            .map(|channel| (channel, true))
            .chain(others.iter().map(|channel| (channel, false)))
        {
            let Some(row) = self.rows.get_mut(channel) else { continue };
            if checks {
                row.preview.check();
            }
            row.peer.iter_mut().filter(|peer| peer.awaits_lookup()).for_each(Peer::allow_lookup);
            self.revisit(channel, context);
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

    fn finish(&mut self, context: &mut Context) {
        // Until every row has its place, nobody knows which are the top ones.
        if self.attention.unplaced.is_empty() {
            self.start_requests(context);
            self.release(true, context);
            let awaits_peer =
                |channel| self.rows.get(channel).is_some_and(ConversationRow::is_reading_peer);
            if !self.is_confirmed
                && self.roster.is_confirmed()
                && self.attention.busy.is_empty()
                && !self.attention.top().any(awaits_peer)
            {
                (self.is_confirmed, self.is_stale) = (true, false);
                self.cache.iter().for_each(|cache| cache.note(CacheNote::PreviewsComplete));
                self.start_requests(context);
            }
        }
        self.reader.send(context.wakes, |changes| {
            changes.set_stale(self.is_stale);
            for (id, summary, was_listed) in self.unsent.drain(..) {
                changes.push(id, summary, was_listed);
            }
        });
    }
}

impl Follower for ConversationList {
    fn interest(&self) -> Interest {
        Interest::Channels(Vec::new())
    }

    fn on_start(&mut self, context: &mut Context) {
        self.with_roster(context, |roster, context| {
            roster.on_start(context);
            if !roster.is_loaded() {
                roster.on_reread(context);
            }
        });
        self.cached = None;
    }

    fn on_covered(&mut self, channel: &ChannelId, first: bool, context: &mut Context) {
        self.roster.on_covered(channel, first, context);
    }

    /// One refused conversation is set aside while the others run.
    fn on_unavailable(&mut self, channel: &ChannelId, error: &Error, context: &mut Context) {
        if error.is_transient() || channel == self.roster.home() {
            context.effects.push(Effect::FailOpening(error.clone()));
        }
    }

    fn on_reread(&mut self, context: &mut Context) {
        self.roster.on_reread(context);
    }

    fn on_event(&mut self, event: &Event, context: &mut Context) {
        if matches!(event.body, Body::Object(..)) {
            self.with_roster(context, |roster, context| roster.on_event(event, context));
        }
    }

    fn on_write(&mut self, started: Tick, write: &OwnWrite, context: &mut Context) {
        self.with_roster(context, |roster, context| roster.on_write(started, write, context));
    }

    fn on_notice(&mut self, notice: &Notice, context: &mut Context) {
        if let Notice::UnsentPosition(channel, position) = notice
            && let Some(row) = self.rows.get_mut(channel)
        {
            row.set_unsent_position(*position, &*self.rules);
            self.revisit(channel, context);
            self.finish(context);
        }
    }

    fn wants(&self) -> Option<Want> {
        self.roster.wants()
    }

    fn start_read(&mut self, now: Instant) -> Option<Read> {
        self.roster.start_read(now)
    }

    fn on_read(&mut self, started: Tick, found: &Found, context: &mut Context) {
        self.with_roster(context, |roster, context| roster.on_read(started, found, context));
    }

    fn on_read_failed(&mut self, error: &Error, context: &mut Context) {
        self.with_roster(context, |roster, context| roster.on_read_failed(error, context));
    }

    fn is_loaded(&self) -> bool {
        self.is_confirmed
    }

    fn timer(&self) -> Option<Instant> {
        self.roster.timer().into_iter().chain(self.release_at).min()
    }

    fn on_timer(&mut self, context: &mut Context) {
        if self.release_at.is_some_and(|at| at <= context.now) {
            self.start_requests(context);
            self.release(false, context);
        }
        let is_roster_due = self.roster.timer().is_some_and(|at| at <= context.now);
        self.with_roster(context, |roster, context| {
            if is_roster_due {
                roster.on_timer(context);
            }
        });
    }

    fn part(&mut self, part: &Part) -> Option<&mut dyn Follower> {
        let row = self.rows.get_mut(&part.channel)?;
        Some(if part.role == PEER { row.peer.as_mut()? } else { &mut row.preview })
    }

    fn on_part_called(&mut self, part: &Part, context: &mut Context) {
        let trouble = self.rows.get_mut(&part.channel).and_then(|row| row.preview.trouble.take());
        context.effects.extend(trouble.map(Effect::FailOpening));
        self.refresh(&part.channel, true, context);
        self.finish(context);
    }
}
