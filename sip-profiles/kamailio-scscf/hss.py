"""A lab HSS: the part of Diameter (RFC 6733) and Cx (TS 29.229) that registers users.

Every identity in a served domain is a subscriber, with the same profile. Nobody is authenticated.
"""

import argparse
import asyncio
import socket
import struct
from collections.abc import Iterator
from dataclasses import dataclass
from enum import IntEnum
from pathlib import Path
from string import Template
from xml.sax.saxutils import escape

REALM = b"lab.example"
VENDOR_3GPP = 10415
CX = 16777216
HEADER = struct.Struct("!III8s")
REQUEST, PROXIABLE, ERROR = 0x80, 0x40, 0x20
VENDOR_SPECIFIC, MANDATORY = 0x80, 0x40
SUCCESS, COMMAND_UNSUPPORTED, USER_UNKNOWN = 2001, 3001, 5001
NO_STATE_MAINTAINED = 1
MAX_MESSAGE = 65536


class Command(IntEnum):
    CAPABILITIES_EXCHANGE = 257
    DEVICE_WATCHDOG = 280
    DISCONNECT_PEER = 282
    SERVER_ASSIGNMENT = 301


class Avp(IntEnum):
    HOST_IP_ADDRESS = 257
    AUTH_APPLICATION_ID = 258
    VENDOR_SPECIFIC_APPLICATION_ID = 260
    SESSION_ID = 263
    ORIGIN_HOST = 264
    SUPPORTED_VENDOR_ID = 265
    VENDOR_ID = 266
    RESULT_CODE = 268
    PRODUCT_NAME = 269
    AUTH_SESSION_STATE = 277
    ORIGIN_REALM = 296
    EXPERIMENTAL_RESULT = 297
    EXPERIMENTAL_RESULT_CODE = 298
    PUBLIC_IDENTITY = 601
    USER_DATA = 606


def avp(code: Avp, value: bytes | int, vendor: int | None = None) -> bytes:
    data = value if isinstance(value, bytes) else value.to_bytes(4, "big")
    flags = MANDATORY
    if vendor is not None:
        flags, data = flags | VENDOR_SPECIFIC, vendor.to_bytes(4, "big") + data
    return struct.pack("!II", code, flags << 24 | 8 + len(data)) + data + bytes(-len(data) % 4)


def read_avps(body: bytes) -> Iterator[tuple[int, bytes]]:
    while body:
        code, word = struct.unpack_from("!II", body)
        length, start = word & 0xFFFFFF, 12 if word >> 24 & VENDOR_SPECIFIC else 8
        if not start <= length <= len(body):
            raise ValueError(f"AVP {code} has the length {length}")
        yield code, body[start:length]
        body = body[length + -length % 4 :]


def message(flags: int, command: int, application: int, ids: bytes, body: bytes) -> bytes:
    length = HEADER.size + len(body)
    return HEADER.pack(1 << 24 | length, flags << 24 | command, application, ids) + body


def log(text: str) -> None:
    print(text, flush=True)


OK = avp(Avp.RESULT_CODE, SUCCESS)
VENDOR = avp(Avp.VENDOR_ID, VENDOR_3GPP)
APPLICATION = avp(Avp.VENDOR_SPECIFIC_APPLICATION_ID, VENDOR + avp(Avp.AUTH_APPLICATION_ID, CX))


@dataclass(frozen=True)
class Hss:
    address: str
    profile: Template
    servers: dict[str, str]

    def origin(self) -> bytes:
        return avp(Avp.ORIGIN_HOST, self.address.encode()) + avp(Avp.ORIGIN_REALM, REALM)

    def capabilities(self) -> bytes:
        return (
            avp(Avp.HOST_IP_ADDRESS, b"\0\1" + socket.inet_aton(self.address))
            + VENDOR
            + avp(Avp.PRODUCT_NAME, b"lab HSS")
            + avp(Avp.SUPPORTED_VENDOR_ID, VENDOR_3GPP)
            + APPLICATION
        )

    def assign(self, identity: str) -> bytes:
        common = APPLICATION + avp(Avp.AUTH_SESSION_STATE, NO_STATE_MAINTAINED)
        server = self.servers.get(identity.rpartition("@")[2])
        if server is None:
            log(f"{identity!r} is no subscriber")
            result = VENDOR + avp(Avp.EXPERIMENTAL_RESULT_CODE, USER_UNKNOWN)
            return common + avp(Avp.EXPERIMENTAL_RESULT, result)
        log(f"sent the profile of {identity!r}")
        profile = self.profile.substitute(
            public_id=escape(identity),
            private_id=escape(identity.removeprefix("sip:")),
            server=escape(server),
        )
        return common + OK + avp(Avp.USER_DATA, profile.encode(), VENDOR_3GPP)

    def answer(self, command: int, avps: dict[int, bytes]) -> tuple[int, bytes]:
        """The flags and the AVPs that are particular to the answer to a command."""
        match command:
            case Command.CAPABILITIES_EXCHANGE:
                return 0, OK + self.capabilities()
            case Command.DEVICE_WATCHDOG | Command.DISCONNECT_PEER:
                return 0, OK
            case Command.SERVER_ASSIGNMENT:
                return 0, self.assign(avps.get(Avp.PUBLIC_IDENTITY, b"").decode())
            case _:
                return ERROR, avp(Avp.RESULT_CODE, COMMAND_UNSUPPORTED)

    async def exchange(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        first, second, application, ids = HEADER.unpack(await reader.readexactly(HEADER.size))
        length, flags, command = first & 0xFFFFFF, second >> 24, second & 0xFFFFFF
        if not HEADER.size <= length <= MAX_MESSAGE:
            raise ValueError(f"a message has the length {length}")
        avps = dict(read_avps(await reader.readexactly(length - HEADER.size)))
        if not flags & REQUEST:
            log(f"{avps.get(Avp.ORIGIN_HOST, b'').decode()} is connected")
            return
        error, own = self.answer(command, avps)
        session = avp(Avp.SESSION_ID, avps[Avp.SESSION_ID]) if Avp.SESSION_ID in avps else b""
        body = session + self.origin() + own
        writer.write(message(flags & PROXIABLE | error, command, application, ids, body))
        if command == Command.CAPABILITIES_EXCHANGE:
            # A peer answers a watchdog only once it counts the connection as open.
            writer.write(message(REQUEST, Command.DEVICE_WATCHDOG, 0, ids, self.origin()))
        await writer.drain()

    async def serve_peer(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        try:
            while True:
                await self.exchange(reader, writer)
        except (asyncio.IncompleteReadError, ConnectionError):
            log("a peer has left")
        except (ValueError, struct.error) as error:
            log(f"dropped a peer: {error}")
        finally:
            writer.close()


async def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--listen", required=True, metavar="IPV4:PORT")
    parser.add_argument("--profile", required=True, type=Path, help="the IMSSubscription template")
    parser.add_argument("servers", nargs="+", metavar="DOMAIN=SERVER-URI")
    arguments = parser.parse_args()
    address, _, port = arguments.listen.rpartition(":")
    servers = dict(entry.split("=", 1) for entry in arguments.servers)
    hss = Hss(address, Template(arguments.profile.read_text(encoding="utf-8")), servers)
    listener = await asyncio.start_server(hss.serve_peer, address, int(port))
    log(f"listening on {arguments.listen}")
    await listener.serve_forever()


if __name__ == "__main__":
    asyncio.run(main())
