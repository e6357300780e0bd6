//! The server and the clients, as processes that can be killed.

use std::{
    env,
    net::SocketAddr,
    path::{Path, PathBuf},
    process::Stdio,
};

use tokio::{
    io::{AsyncBufReadExt, AsyncWriteExt, BufReader},
    process::{Child, Command},
};

use crate::{Result, ledger::Ledger, link::Link, scene::SECRET_KEY};

fn spawn(command: &mut Command) -> Result<Child> {
    Ok(command.stdin(Stdio::piped()).stdout(Stdio::piped()).kill_on_drop(true).spawn()?)
}

pub(crate) struct Server {
    pub(crate) address: SocketAddr,
    data: PathBuf,
    child: Child,
}

impl Server {
    pub(crate) async fn start(folder: &Path) -> Result<Self> {
        Self::listen("127.0.0.1:0".parse()?, folder.join("server.db")).await
    }

    async fn listen(address: SocketAddr, data: PathBuf) -> Result<Self> {
        let mut command = Command::new(env!("CARGO_BIN_EXE_pubnub-chat-local"));
        command.args(["--quiet", "--access-manager", SECRET_KEY, "--listen", &address.to_string()]);
        let mut child = spawn(command.arg("--data").arg(&data))?;
        let url =
            BufReader::new(child.stdout.as_mut().ok_or("no pipe")?).lines().next_line().await?;
        let address =
            url.ok_or("the server did not start")?.trim_start_matches("http://").parse()?;
        Ok(Self { address, data, child })
    }

    pub(crate) fn origin(&self) -> String {
        format!("http://{}", self.address)
    }

    pub(crate) fn id(&mut self) -> Result<u32> {
        self.child.try_wait()?;
        Ok(self.child.id().ok_or("the server has ended by itself")?)
    }

    pub(crate) async fn restart(&mut self) -> Result {
        self.child.kill().await?;
        *self = Self::listen(self.address, self.data.clone()).await?;
        Ok(())
    }

    /// From the data file, since this crate's readers hide them.
    pub(crate) async fn stop_and_count_repeats(mut self) -> Result<i64> {
        self.child.kill().await?;
        let sql = "SELECT count(meta ->> 'pubnubChatSendId') - count(DISTINCT meta ->> 'pubnubChatSendId') FROM messages";
        Ok(rusqlite::Connection::open(&self.data)?.query_row(sql, [], |row| row.get(0))?)
    }
}

pub(crate) struct Client {
    pub(crate) link: Link,
    command: Command,
    child: Child,
    ledger: Ledger,
}

impl Client {
    pub(crate) async fn start(
        index: usize,
        server: SocketAddr,
        folder: &Path,
        ledger: &Ledger,
    ) -> Result<Self> {
        let link = Link::to(server).await?;
        let mut command = Command::new(env::current_exe()?);
        command
            .args(["--client", &index.to_string(), &link.origin])
            .arg(folder.join(index.to_string()));
        let child = spawn_reporting(&mut command, ledger)?;
        Ok(Self { link, command, child, ledger: ledger.clone() })
    }

    pub(crate) fn id(&self) -> Option<u32> {
        self.child.id()
    }

    pub(crate) async fn restart(&mut self) -> Result {
        if let Some(status) = self.child.try_wait()? {
            return Err(format!("a client has ended by itself, with {status}").into());
        }
        self.child.kill().await?;
        self.child = spawn_reporting(&mut self.command, &self.ledger)?;
        Ok(())
    }

    /// It stops acting, and reports its views once its calls have ended.
    pub(crate) async fn ask_for_views(&mut self) -> Result {
        Ok(self.child.stdin.as_mut().ok_or("no pipe")?.write_all(b"\n").await?)
    }
}

fn spawn_reporting(command: &mut Command, ledger: &Ledger) -> Result<Child> {
    let mut child = spawn(command)?;
    let (mut lines, ledger) =
        (BufReader::new(child.stdout.take().ok_or("no pipe")?).lines(), ledger.clone());
    tokio::spawn(async move {
        // A kill can cut the last line short.
        while let Ok(Some(line)) = lines.next_line().await
            && let Ok(report) = serde_json::from_str(&line)
        {
            ledger.enter(report);
        }
    });
    Ok(child)
}
