//! A line to a data port that counts what crosses it, and misbehaves as a test tells it to.

use std::sync::{
    Arc,
    atomic::{AtomicUsize, Ordering},
};

use parking_lot::Mutex;
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::{TcpListener, TcpStream},
    task::{JoinHandle, JoinSet},
};

#[derive(Clone, Copy, PartialEq)]
pub enum Act {
    Pass,
    /// Answers by itself with this status, as a gateway does.
    Respond(u16),
    /// Changes some bits near the end of each piece of the answer.
    Garble,
    /// Passes nothing more of the answer, and stays connected.
    Stall,
    HangUp,
}

struct Shared {
    upstream: String,
    /// For the requests whose first line starts so.
    rule: Mutex<(&'static str, Act)>,
    requests: Mutex<Vec<String>>,
    bytes: AtomicUsize,
}

pub struct Relay {
    pub url: String,
    shared: Arc<Shared>,
    task: JoinHandle<()>,
}

impl Relay {
    pub async fn before(url: &str) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let shared = Arc::new(Shared {
            upstream: url.trim_start_matches("http://").into(),
            rule: Mutex::new(("", Act::Pass)),
            requests: Mutex::default(),
            bytes: AtomicUsize::new(0),
        });
        let (url, for_task) = (format!("http://{}", listener.local_addr().unwrap()), shared.clone());
        let task = tokio::spawn(async move {
            let mut open = JoinSet::new();
            loop {
                open.spawn(carry(listener.accept().await.unwrap().0, for_task.clone()));
            }
        });
        Self { url, shared, task }
    }

    /// It holds for answers that are under way too.
    pub fn on(&self, start: &'static str, act: Act) {
        *self.shared.rule.lock() = (start, act);
    }

    pub fn count(&self, start: &str) -> usize {
        self.shared.requests.lock().iter().filter(|line| line.starts_with(start)).count()
    }

    /// Both ways, with all of HTTP's framing.
    pub fn bytes(&self) -> usize {
        self.shared.bytes.load(Ordering::Relaxed)
    }
}

impl Drop for Relay {
    fn drop(&mut self) {
        self.task.abort();
    }
}

async fn carry(mut caller: TcpStream, shared: Arc<Shared>) -> std::io::Result<()> {
    let mut port = TcpStream::connect(&shared.upstream).await?;
    caller.set_nodelay(true).and(port.set_nodelay(true))?;
    let (mut up, mut down, mut request) = (vec![0; 1 << 16], vec![0; 1 << 16], String::new());
    let act_on = |request: &str| {
        let (start, act) = *shared.rule.lock();
        if request.starts_with(start) { act } else { Act::Pass }
    };
    loop {
        let length = tokio::select! {
            read = caller.read(&mut up) => {
                let piece = &up[..read?];
                if piece.starts_with(b"GET /") || piece.starts_with(b"POST /") {
                    request = String::from_utf8_lossy(piece).lines().next().unwrap().into();
                    shared.requests.lock().push(request.clone());
                }
                if let Act::Respond(status) = act_on(&request) {
                    let answer = format!("HTTP/1.1 {status} No\r\ncontent-length: 0\r\nconnection: close\r\n\r\n");
                    return caller.write_all(answer.as_bytes()).await;
                }
                port.write_all(piece).await?;
                piece.len()
            }
            read = port.read(&mut down) => {
                let piece = &mut down[..read?];
                match act_on(&request) {
                    Act::HangUp => return Ok(()),
                    Act::Stall if !piece.is_empty() => continue,
                    Act::Garble if piece.len() > 300 => (20..300).step_by(40).for_each(|back| piece[piece.len() - back] ^= 1),
                    _ => {}
                }
                caller.write_all(piece).await?;
                piece.len()
            }
        };
        if length == 0 {
            return Ok(());
        }
        shared.bytes.fetch_add(length, Ordering::Relaxed);
    }
}
