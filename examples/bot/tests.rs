//! The bot across its own restart, on an open keyset and as a member under a back end.

use std::{convert::Infallible, time::Duration};

use pubnub_chat::{Backend, Channel, Chat, Config, Link, LocalServer, Message};
use tokio::time::timeout;
use tokio_util::task::AbortOnDropHandle;

use crate::{BOT, Result, bot};

const DEADLINE: Duration = Duration::from_mins(2);
const REFILL_LIMIT: usize = 5;

struct Running {
    chat: Chat,
    task: AbortOnDropHandle<Result>,
}

impl Running {
    async fn start(config: &Config) -> Result<Self> {
        let chat = Chat::connect(config.clone().refill_limit(REFILL_LIMIT)).await?;
        Ok(Self { task: AbortOnDropHandle::new(tokio::spawn(bot::run(chat.clone()))), chat })
    }

    async fn kill(self) -> Result {
        self.task.abort();
        assert!(self.task.await.is_err(), "it had stopped by itself");
        Ok(self.chat.close().await?)
    }
}

/// A channel or thread as Alice has it, and what she has asked there.
struct Place {
    channel: Channel,
    asked: Vec<Message>,
}

impl Place {
    fn new(channel: Channel) -> Self {
        Self { channel, asked: Vec::new() }
    }

    async fn ask(&mut self, count: usize) -> Result {
        for _ in 0..count {
            let question = format!("!echo {}", self.asked.len());
            self.asked.push(self.channel.send_text(question).await?);
        }
        Ok(())
    }

    async fn call_the_bot(&self) -> Result {
        let mut draft = self.channel.draft().without_typing();
        draft.update("@echo");
        draft.add_mention(0..5, Link::user(BOT))?;
        Ok(draft.send().await.map(drop)?)
    }

    /// Waits for the bot's read position, and expects one answer to each question, in order.
    async fn expect_answers(&self) -> Result<Vec<Message>> {
        let mut members = self.channel.live_members().await?;
        let last = self.asked.last().map(Message::timetoken);
        while members.get(BOT).is_none_or(|bot| bot.last_read_message_timetoken() < last) {
            timeout(DEADLINE, members.next()).await?;
        }
        let mut answers = self.channel.get_history().stream().into_vec().await?;
        answers.retain(|message| message.author_id().is_some_and(|author| author == BOT));
        answers.reverse();
        let expected: Vec<_> = (0..self.asked.len()).map(|number| number.to_string()).collect();
        assert_eq!(answers.iter().map(Message::text).collect::<Vec<_>>(), expected);
        Ok(answers)
    }
}

/// `longest` is a little less than the longest text that can be sent.
async fn misses_nothing(alice: Config, bot: Config, longest: usize) -> Result {
    let alice = Chat::connect(alice).await?;
    let running = Running::start(&bot).await?;
    let group =
        || async { Result::Ok(alice.create_group_conversation([BOT]).await?.channel().clone()) };
    let mut old = Place::new(group().await?);
    old.ask(2).await?;
    let mut old_thread = Place::new(old.asked[0].thread()?);
    old_thread.call_the_bot().await?;
    old_thread.ask(1).await?;
    let answers = old.expect_answers().await?;
    old_thread.expect_answers().await?;
    running.kill().await?;

    // With its quote, the answer to this would not fit into a message.
    old.channel.send_text(format!("!echo {}", "x".repeat(longest))).await?;
    old.ask(6 * REFILL_LIMIT).await?;
    old_thread.ask(2).await?;
    let mut new = Place::new(group().await?);
    new.ask(2 * REFILL_LIMIT).await?;
    let mut direct = Place::new(alice.create_direct_conversation(BOT).await?.channel().clone());
    direct.ask(1).await?;
    let mut new_thread = Place::new(old.asked[1].thread()?);
    new_thread.call_the_bot().await?;
    new_thread.ask(2 * REFILL_LIMIT).await?;
    let mut on_its_answer = Place::new(answers[0].thread()?);
    on_its_answer.ask(2).await?;

    let running = Running::start(&bot).await?;
    for mut place in [old, old_thread, new, direct, new_thread, on_its_answer] {
        place.ask(1).await?;
        place.expect_answers().await?;
    }
    running.kill().await
}

#[tokio::test]
async fn it_misses_nothing_on_an_open_keyset() -> Result {
    let server = LocalServer::start().await?;
    misses_nothing(server.config("alice"), server.config(BOT), 32_000).await
}

#[tokio::test]
async fn it_misses_nothing_as_a_member_with_a_store_and_a_key() -> Result {
    let server = LocalServer::builder().access_manager("secret").start().await?;
    let backend = Backend::new(Chat::connect(server.config("server").secret_key("secret")).await?);
    let stores = tempfile::tempdir()?;
    let member = |user: &'static str| {
        let backend = backend.clone();
        let config = server.config(user).store(stores.path().join(user)).cipher_key("key");
        config.backend(move |request| {
            let reply = backend.handle(user, request);
            async { Ok::<_, Infallible>(reply.await) }
        })
    };
    misses_nothing(member("alice"), member(BOT), 24_000).await
}
