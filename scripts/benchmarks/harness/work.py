"""The requests that a speed benchmark makes, of Umbel and of the others alike."""

from dataclasses import dataclass

from rig.process import Word

KIB, MIB = 1 << 10, 1 << 20
HOST, PATH = "www.example.com", "/static/media/2024/{}.webp"
NUMBERED_HOST = "www.s{}.example"
BROWSER_FIELDS = [
    "User-Agent: Mozilla/5.0 (X11; Linux x86_64) AppleWebKit/537.36 (KHTML, like Gecko) "
    "Chrome/120.0.0.0 Safari/537.36",
    "Accept: image/avif,image/webp,image/apng,image/svg+xml,image/*,*/*;q=0.8",
    f"Referer: http://{HOST}/news/front-page.html",
    "Accept-Encoding: gzip, deflate",
    "Accept-Language: en-GB,en-US;q=0.9,en;q=0.8",
]


@dataclass(frozen=True)
class Work:
    size: int = KIB
    objects: int = 100_000  # 0 if each request is for a new one
    zipf: float = 0.9
    connections: int = 1024
    close: bool = False
    megabytes: int = 512  # of cache
    hosts: int = 0  # if not 0, the objects are dealt out among so many of NUMBERED_HOST

    def common_flags(self) -> list[Word]:
        """Those that wrk and umbel-load both take, but for --hosts."""
        fields = [f"Host: {NUMBERED_HOST if self.hosts else HOST}", *BROWSER_FIELDS]
        fields.append(f"Connection: {'close' if self.close else 'keep-alive'}")
        flags: list[Word] = ["--hosts", self.hosts] if self.hosts else []
        flags += [word for field in fields for word in ("-H", field)]
        return ["-c", self.connections, *flags]

    def load_flags(self) -> list[Word]:
        drawn: list[Word] = ["--objects", self.objects, "--zipf", str(self.zipf)]
        return [*self.common_flags(), "--size", self.size, *(drawn if self.objects else [])]

    def filling_requests(self) -> int:
        """Enough to store every object, or else to fill the cache."""
        return self.objects or 5 * self.megabytes * MIB // self.size // 4


SMALL_HITS = Work()
LARGE_HITS = Work(size=MIB, objects=2048, zipf=0, connections=32, megabytes=2560)
