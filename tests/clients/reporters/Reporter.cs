// Prints what the client hands over. At the decision "busy", it blocks until a line comes on standard input.
using System;
using System.Threading;
using BciOnline;

static class Reporter
{
    static void Main(string[] arguments)
    {
        Thread.CurrentThread.CurrentCulture = new System.Globalization.CultureInfo("de-DE"); // has a decimal comma
        int own = Thread.CurrentThread.ManagedThreadId;
        var client = new BciClient(arguments[0], token: "secret", catchUp: true);
        client.Command += command => Console.WriteLine("command " + command.Label);
        client.Stop += reason => Console.WriteLine(reason.Contains("paused") ? "stop paused" : "stop");
        client.Received += heard =>
        {
            if (Thread.CurrentThread.ManagedThreadId != own) Console.WriteLine("another thread");
            if (heard.Type == "hello" || heard.Type == "silence") Console.WriteLine(heard.Type);
            if (heard.Type == "control") Console.WriteLine("control " + Math.Round(100 * heard.Numbers("values")["x"]));
            if (heard.Type != "decision") return;
            Console.WriteLine("decision " + heard.Label + (heard.IsLate ? " late" : ""));
            if (heard.Label == "busy") Console.ReadLine();
            if (heard.Label == "look") Console.WriteLine("axis " + Math.Round(100 * client.Axis("x")));
            if (heard.Label == "pause") client.Pause().Wait();
        };
        for (; ; Thread.Sleep(10)) client.Poll();
    }
}
