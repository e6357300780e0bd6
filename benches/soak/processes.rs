//! The server, the copies of the back end and the clients, as processes that can be killed.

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

use crate::{
    Result,
    ledger::Ledger,
    link::{Link, Target},
    scene::SECRET_KEY,
};

fn spawn(command: &mut Command) -> Result<Child> {
    Ok(command.stdin(Stdio::piped()).stdout(Stdio::piped()).kill_on_drop(true).spawn()?)
}

/// From the URL that it prints first.
async fn address_of(child: &mut Child) -> Result<SocketAddr> {
    let url = BufReader::new(child.stdout.as_mut().ok_or("no pipe")?).lines().next_line().await?;
    Ok(url.ok_or("a process did not start")?.trim_start_matches("http://").parse()?)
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
        let address = address_of(&mut child).await?;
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

#[derive(Default)]
pub(crate) struct BackendCopy {
    pub(crate) target: Target,
    child: Option<Child>,
}

impl BackendCopy {
    pub(crate) async fn start_if_down(&mut self, server: &Server) -> Result {
        if self.child.is_none() {
            let mut command = Command::new(env::current_exe()?);
            let child = self.child.insert(spawn(command.args(["--backend", &server.origin()]))?);
            let address = address_of(child).await?;
            *self.target.lock() = Some(address);
        }
        Ok(())
    }

    pub(crate) async fn kill(&mut self) -> Result {
        self.target.lock().take();
        let Some(mut child) = self.child.take() else { return Ok(()) };
        if let Some(status) = child.try_wait()? {
            return Err(format!("a copy of the back end has ended by itself, with {status}").into());
        }
        Ok(child.kill().await?)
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
        targets: &[Target],
        folder: &Path,
        ledger: &Ledger,
    ) -> Result<Self> {
        let link = Link::to(targets).await?;
        let mut command = Command::new(env::current_exe()?);
        command
            .args(["--client", &index.to_string()])
            .args(&link.origins)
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
