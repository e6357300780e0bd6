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

    /// The other user of a direct conversation, once they have been found.
    ///
    /// The channel's id usually shows who that is. If the app chose the id, the peer is the only
    /// other member. The top rows have their peers when the list opens, and the rest get theirs as
    /// diffs. A peer's rename shows while they are a member of the channel.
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
    ///
    /// A mention in a thread counts until that thread is read or the reply is deleted. The list
    /// does not wait for those, so unless it starts from the store, this can turn true just after
    /// it opens. It subscribes only to the threads that may hold such a mention.
    pub fn has_unread_mention(&self) -> bool {
        self.row.has_mention
    }

    /// False if the last message or the unread count may overlook an edit or a deletion. It is also
    /// false if the count comes from PubNub, which counts every stored payload.
    ///
    /// A row stays inexact if its edits and deletions cannot be read, as when its messages have
    /// more reactions than one answer can hold.
    ///
    /// History can lag by 3 s. So even an exact row can miss an edit or deletion that was made just
    /// before the list opened. That shows once the row is visible or opened, or after the next
    /// outage.
    pub fn is_exact(&self) -> bool {
        self.row.is_exact
    }

    /// True while the user is a member of a channel that their token does not cover, as when they
    /// are banned. The row then has no last message and nothing unread.
    ///
    /// The client asks for a new token ever more rarely, down to once in five minutes.
    /// [`Chat::refresh_token`] asks now.
    ///
    /// An expired token, an outage or a failed read does not make it true. Nor does a new
    /// invitation, for which the client first fetches a token and then loads the row.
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
    /// Lists the current user's conversations and invitations, each with its last message and
    /// unread count, and keeps them up to date. Starred rows come first, and the rest are ordered
    /// by newest activity.
    ///
    /// Use this for a sidebar or a badge. It subscribes to every channel, which makes the user
    /// present there, and a new message then costs no request. To count once without subscribing,
    /// use [`get_unread_messages_counts`](Self::get_unread_messages_counts). If you need no
    /// messages, use [`User::live_memberships`].
    ///
    /// It leaves out archived conversations, threads, internal channels, channels with no record,
    /// and muted users' invitations. It holds 5,000 memberships at most. If invitations and
    /// followed threads exceed that, the oldest of those are left out.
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
    ///
    /// # Errors
    ///
    /// - `InvalidInput` if the user has joined more than 5,000 channels.
    /// - `AccessDenied` without the `get` permission on the user, or without `read` on the channel
    ///   that has their id. A conversation that is refused only [marks its
    ///   row](ConversationSummary::is_refused).
    /// - `Network`, `Timeout` or [another kind](crate::ErrorKind) if a request fails.
    ///
    /// A list that starts from the store opens at once, and such trouble then shows in
    /// [`Chat::status`].
    pub fn live_conversations(&self) -> LiveConversations {
        self.live_list(Scope::Conversations)
    }

    /// Lists the threads that the current user follows, as
    /// [`live_conversations`](Self::live_conversations) lists conversations.
    ///
    /// A thread is listed only while the user is a member of its conversation. It leaves the list
    /// when it is removed, or when its message is deleted. A row's membership holds the read
    /// position.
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
    ///
    /// # Following
    ///
    /// A user follows a thread when they reply in it or join it, and nothing is unread then. They
    /// follow it when someone begins it on a message of theirs, and every reply is unread. They
    /// also follow it when a reply mentions them, and that reply and the later ones are unread.
    ///
    /// The last two cases arrive as notices on the channel that has the user's id. A client with
    /// either list open checks the message that a notice names, and only then follows. After a time
    /// away it looks at the newest 100 notices, among at most 1,000 other payloads.
    ///
    /// To send such a notice, the sender needs a back end or a token with `may_notify`. A reply
    /// goes out even if the back end is down, and its client then keeps trying to send the notice
    /// until it is closed. An official SDK sends the notice of a mention, but none when it begins a
    /// thread.
    ///
    /// [`leave`](Channel::leave) stops following. Another device that has already replied there
    /// learns of that only while it has either list open. Otherwise it follows again with its first
    /// reply after a restart.
    ///
    /// Following is stored as a membership of the thread, with the kind `pn.followed`.
    /// [`get_membership`](User::get_membership), the thread's member lists, the raw API and the
    /// official SDKs show it. `get_memberships`, `live_memberships` and
    /// `get_unread_messages_counts` leave it out until the user joins the thread.
    ///
    /// # Errors
    ///
    /// It fails as `live_conversations` does.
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
    /// are shown. Each takes one request, and one more after a start from the store or an outage.
    /// Default: 30.
    ///
    /// Of a row further down that has nothing unread, the list reads only the last message. An
    /// older message in the cache learns of an edit or a deletion that this client did not hear
    /// when its conversation is next opened online.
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
