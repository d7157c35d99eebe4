// A user's program, which check-package builds as a new .NET 8 project: with the package, and with the sources.

using System.Text.Json.Serialization;
using Pipemirror;

using var mirror = new Mirror();
await mirror.ConnectAsync();
var order = new Order(new DateOnly(2024, 2, 29), 0.7f, (Int128.One, "tea"), "hidden");
await mirror.ProposeAsync(Operation.Set("", new { order, mode = DayOfWeek.Monday }));

record Order([property: JsonPropertyName("due_on")] DateOnly Due, float Share, (Int128, string) Line, [property: JsonIgnore] string Key);
