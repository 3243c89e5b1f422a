//! Stands between idtop and a test's own directory, and breaks the link on purpose.

use std::{
    io::{BufReader, Read, Write},
    net::{Shutdown, TcpListener, TcpStream},
    sync::{
        Arc, Mutex,
        atomic::{AtomicBool, Ordering},
        mpsc,
    },
    time::{Duration, Instant},
};

/// The tags of LDAP's requests.
pub const MODIFY: u8 = 0x66;
pub const ADD: u8 = 0x68;
pub const DELETE: u8 = 0x4a;
pub const RENAME: u8 = 0x6c;

#[derive(Default)]
pub struct Plan {
    /// The next request of this kind is carried out, and the link breaks instead of its answer.
    pub lose_answer_to: Option<u8>,
    /// Connections are accepted and never answered.
    pub silent: bool,
    /// Of each answer, on the connections that are made afterwards.
    pub delay: Duration,
    pub connections: usize,
    /// The tags of the requests that passed.
    pub seen: Vec<u8>,
}

pub struct Proxy {
    pub url: String,
    pub plan: Arc<Mutex<Plan>>,
}

impl Proxy {
    pub fn to(port: u16) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let proxy = Self {
            url: format!("ldap://{}", listener.local_addr().unwrap()),
            plan: Arc::default(),
        };
        let plan = proxy.plan.clone();
        std::thread::spawn(move || {
            for client in listener.incoming().flatten() {
                let plan = plan.clone();
                std::thread::spawn(move || relay(client, port, &plan));
            }
        });
        proxy
    }

    pub fn lose_answer_to(&self, request: u8) {
        self.plan.lock().unwrap().lose_answer_to = Some(request);
    }
}

fn relay(mut client: TcpStream, port: u16, plan: &Mutex<Plan>) -> std::io::Result<()> {
    plan.lock().unwrap().connections += 1;
    if plan.lock().unwrap().silent {
        return client.read_to_end(&mut Vec::new()).map(drop);
    }
    let mut server = TcpStream::connect(("127.0.0.1", port))?;
    let losing = Arc::new(AtomicBool::new(false));
    server.set_nodelay(true)?;
    client.set_nodelay(true)?;
    let mut from_server = BufReader::new(server.try_clone()?);
    let mut to_client = client.try_clone()?;
    let is_losing = losing.clone();
    let (delay, (under_way, answers)) = (plan.lock().unwrap().delay, mpsc::channel());
    std::thread::spawn(move || {
        while let Ok((_, answer)) = message(&mut from_server)
            && !is_losing.load(Ordering::SeqCst)
            && under_way.send((Instant::now() + delay, answer)).is_ok()
        {}
    });
    std::thread::spawn(move || {
        while let Ok((due, answer)) = answers.recv() {
            std::thread::sleep(due - Instant::now());
            if to_client.write_all(&answer).is_err() {
                break;
            }
        }
        to_client.shutdown(Shutdown::Both)
    });
    let mut client = BufReader::new(client);
    while let Ok((tag, request)) = message(&mut client) {
        let mut plan = plan.lock().unwrap();
        plan.seen.push(tag);
        losing.fetch_or(
            plan.lose_answer_to
                .take_if(|wanted| *wanted == tag)
                .is_some(),
            Ordering::SeqCst,
        );
        drop(plan);
        server.write_all(&request)?;
    }
    server.shutdown(Shutdown::Both)
}

/// One BER message, and the tag of the operation that follows its id.
fn message(stream: &mut impl Read) -> std::io::Result<(u8, Vec<u8>)> {
    let mut read = |count: usize| {
        let mut bytes = vec![0; count];
        stream.read_exact(&mut bytes).map(|()| bytes)
    };
    let head = read(2)?;
    let long = if head[1] > 0x7f {
        read(usize::from(head[1] & 0x7f))?
    } else {
        Vec::new()
    };
    let length = if long.is_empty() {
        head[1].into()
    } else {
        long.iter()
            .fold(0, |sum, byte| sum << 8 | usize::from(*byte))
    };
    let body = read(length)?;
    Ok((body[2 + usize::from(body[1])], [head, long, body].concat()))
}
