// Each of the four fields gets one error.

use std::net::TcpStream;

use pipemirror_model::Model;

#[derive(Model)]
struct Plain {
    name: String,
    socket: TcpStream,
}

#[derive(Model)]
struct Nested(Vec<Option<TcpStream>>);

#[derive(Model)]
enum Generic<T> {
    Known(T),
    Open {
        #[model(eq = |_, _| true)]
        socket: std::net::TcpStream,
    },
}

#[derive(Model)]
struct Computed {
    port: u16,
    #[model(compute = connect, from(port))]
    socket: TcpStream,
}

fn connect(port: &u16) -> TcpStream {
    TcpStream::connect(("localhost", *port)).unwrap()
}

fn main() {}
