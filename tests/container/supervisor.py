"""What an add-on sees of Home Assistant: the Supervisor's service `mqtt`, and the ingress proxy."""

import http.client
import json
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

TOKEN = "token-of-the-add-on"
# The Supervisor connects to an add-on from this address. The tests give it to their own loopback interface.
INGRESS_SOURCE = "172.30.32.2"
INGRESS_PATH = "/api/hassio_ingress/AbC-123_x/"
SESSION = "ingress_session=1"


def answer(status, body):
    text = body if isinstance(body, str) else json.dumps(body)
    return f"HTTP/1.0 {status} -\r\nContent-Length: {len(text.encode())}\r\n\r\n{text}".encode()


def refusal(status, message):
    return answer(status, {"result": "error", "message": message})


def service(port, **changes):
    data = {"host": "core-mosquitto", "port": port, "ssl": False, "protocol": "3.1.1", "addon": "core_mosquitto"}
    return answer(200, {"result": "ok", "data": data | {"username": "addons", "password": "s3cret"} | changes})


def ask_add_on(port, path, source=INGRESS_SOURCE):
    connection = http.client.HTTPConnection("127.0.0.1", port, source_address=(source, 0))
    try:
        connection.request("GET", path, headers={"X-Ingress-Path": INGRESS_PATH.rstrip("/")})
        reply = connection.getresponse()
        return reply.status, reply.getheaders(), reply.read()
    finally:
        connection.close()


class Server:
    def __init__(self, port):
        serve = self.serve

        class Handler(BaseHTTPRequestHandler):
            def do_GET(self):
                serve(self)

        self.server = ThreadingHTTPServer(("127.0.0.1", port), Handler)
        self.port = self.server.server_port
        threading.Thread(target=self.server.serve_forever, args=[0.05], daemon=True).start()

    def stop(self):
        self.server.shutdown()
        self.server.server_close()


class Supervisor(Server):
    """Gives `answers` in turn, and repeats the last one. `None` is an answer that never comes."""

    def __init__(self, *answers):
        self.answers, self.requests, self.stopped = list(answers), 0, threading.Event()
        super().__init__(80)

    def serve(self, request):
        self.requests += 1
        if request.path != "/services/mqtt":
            reply = refusal(404, "Not found")
        elif request.headers["Authorization"] != f"Bearer {TOKEN}":
            reply = answer(401, "401: Unauthorized")
        else:
            reply = self.answers.pop(0) if len(self.answers) > 1 else self.answers[0]
        if reply is None:
            self.stopped.wait()
        else:
            request.wfile.write(reply)

    def stop(self):
        self.stopped.set()
        super().stop()


class Ingress(Server):
    """A page with the add-on in a frame. As in Home Assistant, the proxy wants a cookie and drops the charset."""

    def __init__(self, add_on_port):
        self.add_on_port = add_on_port
        super().__init__(0)

    def serve(self, request):
        if request.path == "/":
            headers = [("Content-Type", "text/html"), ("Set-Cookie", f"{SESSION}; Path=/api/hassio_ingress/")]
            frame = f'<link rel="icon" href="data:,"><iframe src="{INGRESS_PATH}" width="900" height="700"></iframe>'
            status, body = 200, frame.encode()
        elif not request.path.startswith(INGRESS_PATH) or request.headers["Cookie"] != SESSION:
            status, headers, body = 401, [], b""
        else:
            status, headers, body = ask_add_on(self.add_on_port, "/" + request.path.removeprefix(INGRESS_PATH))
        request.send_response_only(status)
        for name, value in [*headers, ("X-Frame-Options", "SAMEORIGIN")]:
            request.send_header(name, value.split(";")[0] if name.lower() == "content-type" else value)
        request.end_headers()
        request.wfile.write(body)
