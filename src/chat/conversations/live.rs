//! The current user's conversations and threads, as lists that follow the service.

use std::{fmt, sync::Arc};

use tokio::sync::mpsc::{self, Receiver};

use crate::{
    awaitable::awaitable,
    chat::{
        client::chat::Chat,
        entities::{channel::Channel, membership::Membership, user::User},
        messages::{
            message::Message,
            outgoing::Outgoing,
            rules::{ListRules, may_be_conversation},
        },
    },
    conventions::is_hidden_channel,
    live::{
        engine::hub::Following,
        followers::{
            conversations::{
                list::ConversationList,
                options::{ListOptions, Scope},
                queued::QueuedMessage,
                row::Summary,
                summonses::Summons,
            },
            roster::RosterSettings,
        },
    },
    model::{ChannelId, Result, SendState, Switch, Switches, Timetoken},
    store::Cache,
    stream::{self, Arrangement, Changes, LiveList, list_arrangement_setters, mailbox},
};

/// Each hundred takes a connection, and each has a page of history read at the start.
const MOST_MEMBERSHIPS: usize = 5000;
const MOST_WAITING_SUMMONSES: usize = 1000;

/// One row of [`Chat::live_conversations`] or [`Chat::live_threads`]. It is cheap to clone and never changes.
#[derive(Clone, PartialEq, Eq)]
pub struct ConversationSummary {
    row: Arc<Row>,
}

#[derive(Debug, PartialEq, Eq)]
struct Row {
    membership: Membership,
    draft: Option<Arc<str>>,
    peer: Option<User>,
    last_message: Option<Message>,
    /// The state makes a change of it a change of the row.
    outgoing: Option<(Outgoing, SendState)>,
    unread_count: usize,
    has_mention: bool,
    is_exact: bool,
    is_refused: bool,
    switches: Switches,
    activity: Timetoken,
}

impl ConversationSummary {
    fn new(me: &User, summary: Summary) -> Self {
        let membership = me.row(summary.membership);
        let row = Row {
            draft: summary.draft,
            peer: summary.peer.map(|peer| me.chat.user_from(peer)),
            last_message: summary
                .last_message
                .map(|post| Message::new(&me.chat, membership.channel().id(), post)),
            outgoing: summary.outgoing.map(|QueuedMessage(send, state)| {
                (Outgoing { chat: me.chat.clone(), send }, state)
            }),
            unread_count: summary.unread,
            has_mention: summary.has_mention,
            is_exact: summary.is_exact,
            is_refused: summary.is_refused,
            switches: summary.switches,
            activity: summary.activity,
            membership,
        };
        Self { row: Arc::new(row) }
    }

    /// The channel.
    pub fn channel(&self) -> &Channel {
        self.row.membership.channel()
    }

    /// The current user's membership. A pending one is an invitation.
    pub fn membership(&self) -> &Membership {
        &self.row.membership
    }

    /// The other user of a direct conversation, once they have been found. That is the one whom its
    /// id proves or, under an id of the app's choosing, its only other member.
    pub fn peer(&self) -> Option<&User> {
        self.row.peer.as_ref()
    }

    /// The newest message that is not deleted.
    pub fn last_message(&self) -> Option<&Message> {
        self.row.last_message.as_ref()
    }

    /// The newest queued message that is not sent yet, which may have failed. Show it in place of
    /// the last message.
    pub fn outgoing(&self) -> Option<&Outgoing> {
        self.row.outgoing.as_ref().map(|(outgoing, _)| outgoing)
    }

    /// How many messages by other people, not deleted, follow the read position or, with none,
    /// the time of joining.
    pub fn unread_count(&self) -> usize {
        self.row.unread_count
    }

    /// The text of its [saved draft](crate::Draft::save). It is empty if that has only a quote or
    /// attachments.
    pub fn draft_text(&self) -> Option<&str> {
        self.row.draft.as_deref()
    }

    /// Whether an unread message mentions the current user, here or in one of the channel's threads.
    /// After a start or an outage, only the channel's own newest 25 are looked at.
    pub fn has_unread_mention(&self) -> bool {
        self.row.has_mention
    }

    /// False if the last message or the count may overlook an edit or a deletion, or if the count
    /// rests on the service's figure, which includes every stored payload.
    pub fn is_exact(&self) -> bool {
        self.row.is_exact
    }

    /// True while the token does not cover the channel, as when the user is banned. The row then has
    /// no last message and nothing unread. An expired token or an outage does not make it true.
    pub fn is_refused(&self) -> bool {
        self.row.is_refused
    }

    /// Whether the user has [starred](Channel::set_starred) it.
    pub fn is_starred(&self) -> bool {
        self.row.switches.has(Switch::Starred)
    }

    /// Whether the user has [archived](Channel::set_archived) it.
    pub fn is_archived(&self) -> bool {
        self.row.switches.has(Switch::Archived)
    }

    /// Whether the user has [muted](Channel::set_muted) it or, for a thread, its conversation.
    pub fn is_muted(&self) -> bool {
        self.row.switches.has(Switch::Muted)
    }

    /// Whether the user has [marked it](Channel::mark_unread), and has not read it since.
    pub fn is_marked_unread(&self) -> bool {
        self.row.switches.has(Switch::MarkedUnread)
    }

    /// What the list is ordered by, after stars: the time of the last message, sent or queued, or else of joining or being invited.
    pub fn last_activity(&self) -> Timetoken {
        self.row.activity
    }
}

impl fmt::Debug for ConversationSummary {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("ConversationSummary").field(&self.row).finish()
    }
}

impl Chat {
    /// The current user's conversations and invitations, each with its last message and unread
    /// count: the starred ones first, and then by newest activity. It leaves out archived ones,
    /// threads, internal channels and those with no record.
    ///
    /// It subscribes to every channel, which makes the user present there. 300 conversations take
    /// five round trips and 50 requests, and more than 5,000 memberships are refused. Invitations
    /// beyond that number are left out instead, and so are those of muted users.
    ///
    /// ```
    /// # use pubnub_chat::*;
    /// # #[tokio::main] async fn main() -> Result<()> {
    /// # let server = LocalServer::start().await?;
    /// # let alice = Chat::connect(server.config("alice")).await?;
    /// # let bob = Chat::connect(server.config("bob")).await?;
    /// bob.create_direct_conversation("alice").await?.channel().send_text("Hi").await?;
    ///
    /// let list = alice.live_conversations().await?;
    /// let row = &list.items()[0];
    /// assert_eq!(row.peer().unwrap().name(), Some("bob"));
    /// assert_eq!(row.last_message().unwrap().text(), "Hi");
    /// assert_eq!((row.unread_count(), list.total_unread()), (1, 1));
    /// # Ok(()) }
    /// ```
    pub fn live_conversations(&self) -> LiveConversations {
        self.live_list(Scope::Conversations)
    }

    /// The threads that the current user has begun, answered, joined or been mentioned in, and those
    /// on their own messages. It works like [`live_conversations`](Self::live_conversations), and
    /// lists a thread only while the user is a member of its conversation.
    ///
    /// A row's membership holds the read position, and [`leave`](Channel::leave) on its channel
    /// stops following it.
    ///
    /// ```
    /// # use pubnub_chat::*;
    /// # #[tokio::main] async fn main() -> Result<()> {
    /// # let server = LocalServer::start().await?;
    /// # let alice = Chat::connect(server.config("alice")).await?;
    /// # let bob = Chat::connect(server.config("bob")).await?;
    /// # let room = alice.create_channel("support").await?;
    /// room.join().await?;
    /// let question = room.send_text("Lunch?").await?;
    /// bob.channel("support").get_message(&question).await?.unwrap().reply_in_thread("Noon").await?;
    ///
    /// let threads = alice.live_threads().await?;
    /// let row = &threads.items()[0];
    /// assert_eq!((row.last_message().unwrap().text(), row.unread_count()), ("Noon", 1));
    /// assert_eq!(row.channel().get_parent_message().await?.unwrap().text(), "Lunch?");
    /// # Ok(()) }
    /// ```
    pub fn live_threads(&self) -> LiveConversations {
        self.live_list(Scope::Threads)
    }

    fn live_list(&self, scope: Scope) -> LiveConversations {
        let newest_first = |a: &ConversationSummary, b: &ConversationSummary| {
            (b.is_starred(), b.last_activity())
                .cmp(&(a.is_starred(), a.last_activity()))
                .then_with(|| a.channel().id().cmp(b.channel().id()))
        };
        LiveConversations {
            chat: self.clone(),
            scope,
            shows_archived: false,
            checked_rows: 30,
            arrangement: Arrangement::new(newest_first),
        }
    }
}

/// See [`Chat::live_conversations`] and [`Chat::live_threads`].
#[must_use = "does nothing until awaited"]
#[derive(Debug)]
pub struct LiveConversations {
    chat: Chat,
    scope: Scope,
    shows_archived: bool,
    checked_rows: usize,
    arrangement: Arrangement<ConversationSummary>,
}

impl LiveConversations {
    list_arrangement_setters!(ConversationSummary);

    /// How many of the most recent conversations are checked for edits and deletions before they
    /// are shown, at one request each. Default: 30.
    pub fn checked_rows(self, rows: usize) -> Self {
        Self { checked_rows: rows, ..self }
    }

    /// Lists the archived rows too.
    pub fn with_archived(self) -> Self {
        Self { shows_archived: true, ..self }
    }

    async fn run(self) -> Result<LiveList<ConversationSummary>> {
        let (mut opened, mut open) = (self.open(self.chat.cache()).await?, Vec::new());
        if self.scope == Scope::Threads {
            // Those that the user was called into while away belong to what the list opens with.
            let round = self.chat.answer_waiting(open, &mut opened.summonses).await;
            open = round.open;
            if round.follows_more {
                (opened, open) = (self.open(None).await?, Vec::new());
            }
        }
        let Self { chat, shows_archived, arrangement, .. } = self;
        chat.keep_answering(open, opened.summonses);
        chat.client.outbox.announce()?;
        let me = chat.current_user();
        Ok(LiveList::new(opened.changes, opened.following, arrangement, move |summary| {
            Some(ConversationSummary::new(&me, summary))
                .filter(|row| shows_archived || !row.is_archived())
        }))
    }

    /// It returns at once if `starts_from` has the list.
    async fn open(&self, starts_from: Option<Arc<dyn Cache>>) -> Result<Opened> {
        let &Self { ref chat, scope, shows_archived, checked_rows, .. } = self;
        let me = chat.current_user();
        let mut cached = None;
        if let Some(cache) = starts_from
            && let Some(previews) = cache.previews().await
        {
            cached = cache.roster(me.owner()).await.map(|memberships| (memberships, previews));
        }
        let settings = RosterSettings {
            // The list itself says which threads are listened to.
            follows: if scope == Scope::Conversations { may_be_conversation } else { |_| false },
            hides: is_hidden_channel,
            most_rows: MOST_MEMBERSHIPS,
            cache: chat.cache(),
            is_own: true,
            ..RosterSettings::new(me.owner())
        };
        let (summoner, summonses) = mpsc::channel(MOST_WAITING_SUMMONSES);
        let rules =
            Arc::new(ListRules { me: me.id().clone(), dialect: chat.client.dialect.clone() });
        let options = ListOptions {
            scope,
            top: checked_rows,
            shows_archived,
            settings: chat.client.known_settings.clone(),
            drafts: chat.client.drafts.clone(),
            followed: chat.client.own_threads.followed.clone(),
            summoner,
        };
        let (sender, changes) = mailbox(Changes::new());
        let is_cached = cached.is_some();
        let list = ConversationList::new(settings, rules, options, cached, sender);
        Ok(Opened { following: chat.hub().open_unless(is_cached, list).await?, changes, summonses })
    }
}

struct Opened {
    following: Following<ConversationList>,
    changes: stream::Receiver<Changes<Summary>>,
    summonses: Receiver<Summons>,
}

awaitable!(LiveConversations -> LiveList<ConversationSummary>);

impl LiveList<ConversationSummary> {
    /// The row of this channel.
    pub fn get(&self, channel: impl Into<ChannelId>) -> Option<&ConversationSummary> {
        self.row(channel.into().as_str())
    }

    /// The sum of the rows' unread counts, for the app's badge. Muted rows are left out.
    pub fn total_unread(&self) -> usize {
        let heard = self.items().iter().filter(|row| !row.is_muted());
        heard.map(ConversationSummary::unread_count).fold(0, usize::saturating_add)
    }

    /// Says which rows are on screen now, so that they are checked like the top ones. A row that
    /// needs no check costs no request, so it can be called for every frame.
    pub fn set_visible(&self, channels: impl IntoIterator<Item = impl Into<ChannelId>>) {
        let channels = channels.into_iter().map(Into::into).collect();
        if let Some(following) = self.source::<Following<ConversationList>>() {
            // A closed client checks nothing.
            let _ = following.with(|list, context| list.set_visible(channels, context));
        }
    }
}
