"""A partner system that leaves criteria standing at a server, and accepts all that it is told."""

import socket
import threading
from collections.abc import Iterable

from processes import PATIENCE, LabError

ECHOED = (b"Via:", b"From:", b"To:", b"Call-ID:", b"CSeq:")


class Primary:
    def __init__(self, server: str) -> None:
        host, port = server.split(":")
        self.socket = socket.socket(type=socket.SOCK_DGRAM)
        self.socket.connect((host, int(port)))
        self.socket.settimeout(0.2)
        self.address = "{}:{}".format(*self.socket.getsockname())
        self.lists, self.notifications = threading.Semaphore(0), 0
        self.is_over = False
        self.listener = threading.Thread(target=self.listen)

    def __enter__(self) -> "Primary":
        self.listener.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.is_over = True
        self.listener.join()
        self.socket.close()

    def ask(self, criteria: Iterable[str]) -> None:
        """Sends get userlist for each, and waits for its list."""
        for number, text in enumerate(criteria):
            self.socket.send(self.question(number, text).encode())
            if not self.lists.acquire(timeout=PATIENCE):
                raise LabError(f"no list came for {text}")

    def question(self, number: int, criteria: str) -> str:
        body = (
            '<mcpttinfo xmlns="urn:3gpp:ns:mcpttInfo:1.0"><mcptt-Params>'
            f"<mcptt-request-uri><mcpttURI>sip:group-{number}@b.example</mcpttURI>"
            "</mcptt-request-uri><anyExt>"
            "<req-type>get-userlist-adhoc-group-call-request</req-type>"
            f"<call-participants-criterias>{criteria}</call-participants-criterias>"
            "</anyExt></mcptt-Params></mcpttinfo>"
        )
        return (
            "MESSAGE sip:mcptt-pf@a.example SIP/2.0\r\n"
            f"Via: SIP/2.0/UDP {self.address};branch=z9hG4bK{number}\r\nMax-Forwards: 70\r\n"
            "From: <sip:mcptt-cf@b.example>;tag=1\r\nTo: <sip:mcptt-pf@a.example>\r\n"
            f"Call-ID: question-{number}\r\nCSeq: 1 MESSAGE\r\n"
            "Content-Type: application/vnd.3gpp.mcptt-info+xml\r\n"
            f"Content-Length: {len(body)}\r\n\r\n{body}"
        )

    def listen(self) -> None:
        while not self.is_over:
            try:
                message = self.socket.recv(65535)
            except (TimeoutError, ConnectionRefusedError):
                continue
            if message.startswith(b"SIP/2.0 "):
                continue
            head = message.partition(b"\r\n\r\n")[0].split(b"\r\n")
            echo = b"".join(line + b"\r\n" for line in head if line.startswith(ECHOED))
            self.socket.send(b"SIP/2.0 200 OK\r\n" + echo + b"Content-Length: 0\r\n\r\n")
            if b"get-userlist" in message:
                self.lists.release()
            else:
                self.notifications += 1
