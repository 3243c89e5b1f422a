//! Stands between idtop and a test's own directory, and breaks the link on purpose.

use std::{
    io::{self, BufReader, Read, Write},
    net::{Shutdown, TcpListener, TcpStream},
    sync::{
        Arc, Mutex,
        atomic::{AtomicBool, Ordering},
        mpsc,
    },
    thread,
    time::{Duration, Instant},
};

// The BER tags of LDAP's requests.
pub const MODIFY: u8 = 0x66;
pub const ADD: u8 = 0x68;
pub const DELETE: u8 = 0x4a;
pub const RENAME: u8 = 0x6c;

/// What the proxy is to do, and what it has seen.
#[derive(Default)]
pub struct Plan {
    /// The next request of this kind is carried out, and the link breaks instead of its answer.
    pub lose_answer_to: Option<u8>,
    /// Connections are accepted and never answered.
    pub silent: bool,
    /// How long each answer is held back. A connection keeps the delay that it was made with.
    pub delay: Duration,
    /// How many connections were accepted.
    pub connections: usize,
    /// The tags of the requests that passed.
    pub requests_seen: Vec<u8>,
}

pub struct Proxy {
    pub url: String,
    pub plan: Arc<Mutex<Plan>>,
}

impl Proxy {
    /// Starts a proxy for the directory on this port of loopback.
    pub fn in_front_of(port: u16) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let proxy = Self {
            url: format!("ldap://{}", listener.local_addr().unwrap()),
            plan: Arc::default(),
        };

        let plan = proxy.plan.clone();
        thread::spawn(move || {
            for client in listener.incoming().flatten() {
                let plan = plan.clone();
                thread::spawn(move || relay(client, port, &plan));
            }
        });

        proxy
    }

    pub fn lose_answer_to(&self, request: u8) {
        self.plan.lock().unwrap().lose_answer_to = Some(request);
    }

    pub fn set_delay(&self, delay: Duration) {
        self.plan.lock().unwrap().delay = delay;
    }
}

/// Passes one client's requests on to the server, until either side ends the connection.
fn relay(mut client: TcpStream, port: u16, plan: &Mutex<Plan>) -> io::Result<()> {
    plan.lock().unwrap().connections += 1;
    if plan.lock().unwrap().silent {
        client.read_to_end(&mut Vec::new())?;
        return Ok(());
    }

    let mut server = TcpStream::connect(("127.0.0.1", port))?;
    server.set_nodelay(true)?;
    client.set_nodelay(true)?;

    let must_break = Arc::new(AtomicBool::new(false));
    let delay = plan.lock().unwrap().delay;
    relay_answers(&server, &client, delay, must_break.clone())?;

    let mut from_client = BufReader::new(client);
    while let Ok(request) = read_message(&mut from_client) {
        {
            let mut plan = plan.lock().unwrap();
            plan.requests_seen.push(request.tag);
            if plan.lose_answer_to == Some(request.tag) {
                plan.lose_answer_to = None;
                must_break.store(true, Ordering::SeqCst);
            }
        }
        server.write_all(&request.bytes)?;
    }

    server.shutdown(Shutdown::Both)
}

/// Passes the server's answers back in the background. Once `must_break` is set, the next answer
/// is dropped and the client's connection is closed.
///
/// One thread reads and another writes, so that the delays of several answers overlap as they do on
/// a slow link.
fn relay_answers(
    server: &TcpStream,
    client: &TcpStream,
    delay: Duration,
    must_break: Arc<AtomicBool>,
) -> io::Result<()> {
    let mut from_server = BufReader::new(server.try_clone()?);
    let mut to_client = client.try_clone()?;
    let (sender, receiver) = mpsc::channel();

    thread::spawn(move || {
        while let Ok(answer) = read_message(&mut from_server) {
            if must_break.load(Ordering::SeqCst) {
                break;
            }

            let due = Instant::now() + delay;
            if sender.send((due, answer)).is_err() {
                break;
            }
        }
    });

    thread::spawn(move || {
        while let Ok((due, answer)) = receiver.recv() {
            thread::sleep(due - Instant::now());
            if to_client.write_all(&answer.bytes).is_err() {
                break;
            }
        }
        to_client.shutdown(Shutdown::Both)
    });

    Ok(())
}

/// One LDAP message.
struct Message {
    /// The tag of its operation.
    tag: u8,
    /// The whole message, as it was sent.
    bytes: Vec<u8>,
}

fn read_message(stream: &mut impl Read) -> io::Result<Message> {
    let header = read_bytes(stream, 2)?;

    // In BER, a length byte with its top bit set says how many bytes hold the real length.
    let length_bytes = if header[1] > 0x7f {
        read_bytes(stream, usize::from(header[1] & 0x7f))?
    } else {
        Vec::new()
    };
    let length = if length_bytes.is_empty() {
        usize::from(header[1])
    } else {
        length_bytes
            .iter()
            .fold(0, |sum, byte| sum << 8 | usize::from(*byte))
    };

    // The body begins with the message's id: a tag, a length and a value. The operation follows.
    let body = read_bytes(stream, length)?;
    let id_length = usize::from(body[1]);
    Ok(Message {
        tag: body[2 + id_length],
        bytes: [header, length_bytes, body].concat(),
    })
}

fn read_bytes(stream: &mut impl Read, count: usize) -> io::Result<Vec<u8>> {
    let mut bytes = vec![0; count];
    stream.read_exact(&mut bytes)?;
    Ok(bytes)
}
