// A client for a bci-online service, for Unity, Godot and other programs on .NET Standard 2.0. Copy this one file.
//
//     var client = new BciOnline.BciClient("http://127.0.0.1:8000");
//     client.Command += command => Jump(command.Label);
//     client.Stop += reason => Halt();
//     void Update() { client.Poll(); Move(client.Axis("x")); }

using System;
using System.Collections.Generic;
using System.Diagnostics;
using System.Globalization;
using System.IO;
using System.Linq;
using System.Net.Http;
using System.Net.WebSockets;
using System.Text;
using System.Threading;
using System.Threading.Tasks;

namespace BciOnline
{
    /// <summary>One event, with the fields that the manual lists. The client itself makes those of type "silence".</summary>
    public sealed class BciEvent
    {
        /// <summary>Values are null, bool, double, string, List&lt;object&gt; or Dictionary&lt;string, object&gt;.</summary>
        public readonly Dictionary<string, object> Fields;
        internal double SentS; // on our own clock

        internal BciEvent(Dictionary<string, object> fields, double sentS)
        {
            Fields = fields;
            SentS = sentS;
        }

        public string Type => Text("type");
        public string Label => Text("label");
        public string Reason => Text("reason");
        public bool IsLate => Flag("late");

        /// <summary>Whether this is a decision that may move a device now.</summary>
        public bool IsCommand => Type == "decision" && Flag("command") && !IsLate;

        public string Text(string name) => Get(name) as string;
        public bool Flag(string name) => Get(name) as bool? ?? false;
        public double Number(string name) => Get(name) as double? ?? 0;

        /// <summary>A field that holds numbers by name, such as "values", "probabilities" or "evidence".</summary>
        public Dictionary<string, double> Numbers(string name) =>
            (Get(name) as Dictionary<string, object> ?? new Dictionary<string, object>())
            .ToDictionary(pair => pair.Key, pair => pair.Value as double? ?? 0);

        object Get(string name) => Fields.TryGetValue(name, out object value) ? value : null;

        internal bool IsStatus => Type == "hello" || Type == "status";
        internal bool IsExpendable => Array.IndexOf(Expendable, Type) >= 0;
        internal bool IsPerishable => Type == "decision" || Type == "choice" || Type == "control";
        internal bool IsAnswer => Type == "control" ? Reason == null : (Label ?? Text("option")) != null;
        static readonly string[] Expendable = { "window", "control", "cursor", "signal", "quality", "heartbeat" };

        internal string ReasonToStop()
        {
            if (Type == "silence") return Reason;
            if (!IsStatus) return null;
            if (Flag("paused")) return "Commands are paused.";
            return Text("state") == "running" ? Text("held") : Reason;
        }

        internal BciEvent MarkedLate()
        {
            var fields = new Dictionary<string, object>(Fields);
            if (Type == "control")
            {
                fields["values"] = Numbers("values").ToDictionary(pair => pair.Key, pair => (object)0.0);
                fields["reason"] = Reason ?? "late: these values are too old to act on";
            }
            else
            {
                fields["late"] = true;
                if (Type == "decision") fields["command"] = false;
            }
            return new BciEvent(fields, SentS);
        }
    }

    /// <summary>Connects at once, and again until it is disposed of. Handlers run only inside <see cref="Poll"/>.</summary>
    public sealed class BciClient : IDisposable
    {
        const double LongestWaitS = 1.0, LateAfterS = 1.5, OvertakenS = 0.25, HeldUpS = 1.5, ControlS = 0.5;
        const double RetryS = 0.5, ClockSlew = 1e-3;
        const int MostQueued = 4096;
        static readonly string[] Always = { "hello", "status", "decision", "control", "round", "choice", "heartbeat" };
        static readonly string[] Usual =
            { "hello", "status", "window", "decision", "control", "round", "choice", "metrics", "learnt", "quality", "dropped" };

        /// <summary>A decision that may move a device now.</summary>
        public event Action<BciEvent> Command;

        /// <summary>A device should stop: on a pause, a signal that is lost, and silence. It is given the reason.</summary>
        public event Action<string> Stop;

        /// <summary>Every event of the types that were asked for, and "silence".</summary>
        public event Action<BciEvent> Received;

        readonly string address, session, token;
        readonly string[] types;
        readonly bool catchUp;
        readonly double silenceS;
        readonly Stopwatch clock = Stopwatch.StartNew();
        readonly CancellationTokenSource closing = new CancellationTokenSource();
        readonly HttpClient http = new HttpClient(new HttpClientHandler { UseProxy = false });
        readonly List<BciEvent> waiting = new List<BciEvent>(); // its lock also guards the next two
        BciEvent control;
        double controlLastsS = ControlS;
        string since, epoch;
        bool isSilent;

        /// <param name="catchUp">After reconnecting, receive the decisions that were missed, marked late.</param>
        public BciClient(string url = "http://127.0.0.1:8000", string session = "default", string token = null,
            IEnumerable<string> types = null, bool catchUp = false, double silenceS = 2.0)
        {
            var uri = new Uri(url);
            address = (uri.Scheme == "https" || uri.Scheme == "wss" ? "s://" : "://") + uri.Authority + "/api/v1";
            this.session = "/sessions/" + Uri.EscapeDataString(session);
            this.token = token;
            this.types = (types ?? Usual).ToArray();
            this.catchUp = catchUp;
            this.silenceS = silenceS;
            Task.Run(KeepConnected);
        }

        double Now => clock.Elapsed.TotalSeconds;

        /// <summary>An axis as it is now. It is 0 if there is no such axis, or if no fresh value has come.</summary>
        public double Axis(string name)
        {
            lock (waiting)
            {
                ExpireControl();
                return control != null && control.Numbers("values").TryGetValue(name, out double value) ? value : 0;
            }
        }

        /// <summary>Hand the events that are waiting to the handlers, in this thread. Call it every frame.</summary>
        public void Poll()
        {
            double began = Now;
            while (!closing.IsCancellationRequested && Take(began) is BciEvent next)
            {
                if (next.ReasonToStop() is string reason) Stop?.Invoke(reason);
                // Each handler takes time, so the event is judged again for each.
                foreach (Action<BciEvent> handler in HandlersOf(next.IsCommand ? Command : null))
                    if (Judged(next).IsCommand) handler(next);
                foreach (Action<BciEvent> handler in HandlersOf(next.Type == "silence" || types.Contains(next.Type) ? Received : null))
                    handler(Judged(next));
            }
        }

        /// <summary>Pause commands. A "status" confirms it.</summary>
        public Task Pause() => Request("PATCH", session, "{\"paused\": true}");

        /// <summary>Start a cued trial now, with a class's name or marker.</summary>
        public Task Cue(string text) => Request("POST", session + "/markers", "{\"text\": " + Json.Quote(text) + "}");

        /// <summary>Advance a stepped simulated subject, and get that step's events. A null intent is rest.</summary>
        public async Task<List<BciEvent>> Step(double seconds, IDictionary<string, double> intent = null)
        {
            var strengths = (intent ?? new Dictionary<string, double>()).Select(pair => Json.Quote(pair.Key) + ": " + Json.Write(pair.Value));
            string body = "{\"seconds\": " + Json.Write(seconds) + ", \"intent\": {" + string.Join(", ", strengths) + "}}";
            var events = (List<object>)await Request("POST", "/simulator/step", body).ConfigureAwait(false);
            return events.Select(fields => new BciEvent((Dictionary<string, object>)fields, Now)).ToList();
        }

        /// <summary>Call a route under /api/v1, and parse its answer. A refusal throws an HttpRequestException.</summary>
        public async Task<object> Request(string method, string path, string json = null)
        {
            using (var request = new HttpRequestMessage(new HttpMethod(method), "http" + address + path))
            {
                if (token != null) request.Headers.Add("Authorization", "Bearer " + token);
                if (json != null) request.Content = new StringContent(json, Encoding.UTF8, "application/json");
                using (var response = await http.SendAsync(request).ConfigureAwait(false))
                {
                    string text = await response.Content.ReadAsStringAsync().ConfigureAwait(false);
                    if (!response.IsSuccessStatusCode) throw new HttpRequestException("The service refused: " + text);
                    return text.Length == 0 ? null : Json.Parse(text);
                }
            }
        }

        public void Dispose()
        {
            closing.Cancel();
            http.Dispose();
            lock (waiting) control = null;
        }

        static Delegate[] HandlersOf(Delegate handlers) => handlers?.GetInvocationList() ?? new Delegate[0];

        /// <summary>The next event that is still worth having, of those that were sent before this turn began.</summary>
        BciEvent Take(double began)
        {
            lock (waiting)
            {
                ExpireControl();
                int urgent = waiting.FindIndex(queued => !queued.IsExpendable);
                double oldest = Now - (urgent < 0 ? LongestWaitS : OvertakenS);
                BciEvent newestControl = waiting.FindLast(queued => queued.Type == "control"); // it may say to stop
                int first = waiting.FindIndex(queued => !queued.IsExpendable || queued.SentS >= oldest || queued == newestControl);
                waiting.RemoveRange(0, first < 0 ? waiting.Count : first);
                if (waiting.Count == 0 || (urgent < 0 && waiting[0].SentS > began)) return null;
                BciEvent next = waiting[0];
                waiting.RemoveAt(0);
                return next;
            }
        }

        /// <summary>The event as it should be handed over at this moment.</summary>
        BciEvent Judged(BciEvent queued)
        {
            double ageS = Now - queued.SentS;
            if (queued.Type == "round")
                return new BciEvent(new Dictionary<string, object>(queued.Fields) { ["starts_in_s"] = queued.Number("starts_in_s") - ageS }, Now);
            bool isLate = ageS > LongestWaitS || ageS + queued.Number("latency_ms") / 1000 > LateAfterS;
            return queued.IsPerishable && isLate ? queued.MarkedLate() : queued;
        }

        /// <summary>Once values have stopped coming, put zeros in their place.</summary>
        void ExpireControl(bool atOnce = false)
        {
            if (control == null || !control.IsAnswer || !(atOnce || Now - control.SentS > controlLastsS)) return;
            control = control.MarkedLate();
            control.SentS = Now;
            waiting.Add(control);
        }

        void Put(BciEvent next)
        {
            lock (waiting)
            {
                if (next.Type == "hello") controlLastsS = Math.Max(ControlS, 3 * next.Number("hop_s"));
                if (next.Type == "control") control = Judged(next);
                if (next.Type == "silence") ExpireControl(atOnce: true);
                if (next.IsStatus && next.Flag("paused")) // a pause overtakes whatever still waits
                    for (int index = 0; index < waiting.Count; index++)
                        if (waiting[index].IsPerishable && waiting[index].IsAnswer) waiting[index] = waiting[index].MarkedLate();
                if (waiting.Count >= MostQueued) waiting.RemoveAll(queued => queued.IsExpendable);
                if (waiting.Count >= MostQueued) waiting.RemoveRange(0, MostQueued / 2);
                waiting.Add(next);
            }
        }

        async Task KeepConnected()
        {
            while (!closing.IsCancellationRequested)
            {
                try
                {
                    using (var socket = new ClientWebSocket()) await Listen(socket).ConfigureAwait(false);
                }
                catch (Exception error)
                {
                    var fields = new Dictionary<string, object> { ["type"] = "silence", ["reason"] = error.Message };
                    if (!isSilent && !closing.IsCancellationRequested) Put(new BciEvent(fields, Now));
                    isSilent = true;
                }
                await Task.Delay(TimeSpan.FromSeconds(RetryS)).ConfigureAwait(false);
            }
        }

        /// <summary>Connect once, and queue events until the connection fails.</summary>
        async Task Listen(ClientWebSocket socket)
        {
            string query = "?types=" + string.Join(",", types.Union(Always));
            if (catchUp && since != null) query += "&since=" + since + "&epoch=" + epoch;
            if (token != null) query += "&token=" + Uri.EscapeDataString(token);
            await InTime(socket, socket.ConnectAsync(new Uri("ws" + address + session + "/events" + query), closing.Token)).ConfigureAwait(false);
            double offsetS = double.PositiveInfinity, heard = Now;
            DateTime heardOnWall = DateTime.UtcNow;
            var buffer = new ArraySegment<byte>(new byte[16384]);
            while (true)
            {
                Task<string> reading = Read(socket, buffer);
                await InTime(socket, reading).ConfigureAwait(false);
                var next = new BciEvent((Dictionary<string, object>)Json.Parse(reading.Result), 0);
                // Heartbeats never leave so long a wait, so this program was held up, or its computer was asleep.
                double now = Now, waitedS = Math.Max(now - heard, (DateTime.UtcNow - heardOnWall).TotalSeconds);
                if (waitedS > HeldUpS) throw new TimeoutException("This program was held up, so the connection is renewed.");
                // Nothing arrives before it is sent, so the quickest arrival shows how the two clocks differ.
                offsetS = Math.Min(offsetS + ClockSlew * (now - heard), now - next.Number("sent_s"));
                next.SentS = next.Number("sent_s") + offsetS;
                heard = now;
                heardOnWall = DateTime.UtcNow;
                isSilent = false;
                since = Json.Write(next.Number("seq"));
                epoch = next.Text("epoch") ?? epoch;
                if (next.Type != "heartbeat" || types.Contains("heartbeat")) Put(next);
            }
        }

        /// <summary>Not every runtime heeds a cancellation token on a socket, so this waits beside the work.</summary>
        async Task InTime(ClientWebSocket socket, Task work)
        {
            using (var timer = CancellationTokenSource.CreateLinkedTokenSource(closing.Token))
            {
                Task first = await Task.WhenAny(work, Task.Delay(TimeSpan.FromSeconds(silenceS), timer.Token)).ConfigureAwait(false);
                timer.Cancel();
                if (first != work)
                {
                    socket.Abort();
                    throw new TimeoutException("The service has gone silent.");
                }
            }
            await work.ConfigureAwait(false);
        }

        async Task<string> Read(ClientWebSocket socket, ArraySegment<byte> buffer)
        {
            var message = new MemoryStream();
            WebSocketReceiveResult part;
            do
            {
                part = await socket.ReceiveAsync(buffer, closing.Token).ConfigureAwait(false);
                if (part.MessageType == WebSocketMessageType.Close)
                    throw new IOException(string.IsNullOrEmpty(part.CloseStatusDescription) ? "The connection was closed." : part.CloseStatusDescription);
                message.Write(buffer.Array, 0, part.Count);
            } while (!part.EndOfMessage);
            return Encoding.UTF8.GetString(message.ToArray());
        }
    }

    /// <summary>.NET Standard 2.0 has no JSON parser, and Unity's cannot read a dictionary.</summary>
    static class Json
    {
        public static string Write(double number) => number.ToString("R", CultureInfo.InvariantCulture);

        public static string Quote(string text) =>
            "\"" + string.Concat(text.Select(letter => letter < ' ' || letter == '"' || letter == '\\' ? "\\u" + ((int)letter).ToString("x4") : letter.ToString())) + "\"";

        public static object Parse(string text)
        {
            int at = 0;
            return Value(text, ref at);
        }

        static object Value(string text, ref int at)
        {
            switch (Next(text, ref at))
            {
                case '"':
                    return String(text, ref at);
                case '[':
                    var items = new List<object>();
                    for (at++; Next(text, ref at) != ']';) items.Add(Value(text, ref at));
                    at++;
                    return items;
                case '{':
                    var fields = new Dictionary<string, object>();
                    for (at++; Next(text, ref at) != '}';) fields[String(text, ref at)] = Value(text, ref at);
                    at++;
                    return fields;
            }
            int start = at;
            while (at < text.Length && ",]} \t\r\n".IndexOf(text[at]) < 0) at++;
            string word = text.Substring(start, at - start);
            if (word == "null") return null;
            if (word == "true" || word == "false") return word == "true";
            return double.Parse(word, NumberStyles.Float, CultureInfo.InvariantCulture);
        }

        /// <summary>Skip spaces and separators.</summary>
        static char Next(string text, ref int at)
        {
            while (char.IsWhiteSpace(text[at]) || text[at] == ',' || text[at] == ':') at++;
            return text[at];
        }

        static string String(string text, ref int at)
        {
            var found = new StringBuilder();
            for (at++; text[at] != '"'; at++)
            {
                if (text[at] != '\\') found.Append(text[at]);
                else if (text[++at] != 'u') found.Append("\"\\/\b\f\n\r\t"["\"\\/bfnrt".IndexOf(text[at])]);
                else found.Append((char)Convert.ToInt32(text.Substring((at += 4) - 3, 4), 16));
            }
            at++;
            return found.ToString();
        }
    }
}
