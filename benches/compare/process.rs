//! Child processes that talk in lines of JSON.

use std::{env, process::Stdio, time::Duration};

use serde::{Serialize, de::DeserializeOwned};
use tokio::{
    io::{AsyncBufReadExt, AsyncWriteExt, BufReader, Lines},
    process::{Child, ChildStdin, ChildStdout, Command},
    time::timeout,
};

use crate::{Result, tell_parent};

/// A contender that loses an event would otherwise wait for ever.
pub(crate) const DEADLINE: Duration = Duration::from_mins(2);

/// Killed when dropped.
pub(crate) struct Process {
    input: ChildStdin,
    output: Lines<BufReader<ChildStdout>>,
    child: Child,
}

impl Process {
    pub(crate) fn start(command: &mut Command) -> Result<Self> {
        let mut child =
            command.stdin(Stdio::piped()).stdout(Stdio::piped()).kill_on_drop(true).spawn()?;
        let (input, output) = child.stdin.take().zip(child.stdout.take()).ok_or("no pipes")?;
        Ok(Self { input, output: BufReader::new(output).lines(), child })
    }

    /// This program in another role.
    pub(crate) fn role(arguments: &[&str]) -> Result<Self> {
        Self::start(Command::new(env::current_exe()?).args(arguments))
    }

    pub(crate) async fn hear<T: DeserializeOwned>(&mut self) -> Result<T> {
        let line = timeout(DEADLINE, self.output.next_line()).await??;
        Ok(serde_json::from_str(&line.ok_or("a child process stopped early")?)?)
    }

    pub(crate) async fn finish(mut self) -> Result {
        let status = timeout(DEADLINE, self.child.wait()).await??;
        if status.success() { Ok(()) } else { Err(format!("a child process: {status}").into()) }
    }

    /// The other end is [`answer_parent`].
    pub(crate) async fn ask<T: DeserializeOwned>(&mut self, question: impl Serialize) -> Result<T> {
        let line = serde_json::to_string(&question)? + "\n";
        self.input.write_all(line.as_bytes()).await?;
        self.hear().await
    }
}

/// Returns when the parent has gone.
pub(crate) async fn answer_parent<Q: DeserializeOwned, A: Serialize>(
    mut answer: impl FnMut(Q) -> A,
) -> Result {
    let mut lines = BufReader::new(tokio::io::stdin()).lines();
    while let Some(line) = lines.next_line().await? {
        tell_parent(answer(serde_json::from_str(&line)?))?;
    }
    Ok(())
}
