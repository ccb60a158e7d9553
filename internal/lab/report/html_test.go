package report

import (
	"bytes"
	"context"
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/chromedp/cdproto/emulation"
	"github.com/chromedp/chromedp"

	"github.com/pgrepro/pgrepro/internal/lab/verify"
)

var screenshots = flag.String("screenshots", "", "folder in which to save pictures of the page")

// browser is a headless Chromium that can resolve no host name.
type browser struct {
	*testing.T
	ctx context.Context
}

func openBrowser(t *testing.T) browser {
	options := append(chromedp.DefaultExecAllocatorOptions[:], chromedp.WSURLReadTimeout(2*time.Minute),
		chromedp.Flag("disable-component-update", true), chromedp.Flag("disable-quic", true),
		chromedp.Flag("host-resolver-rules", "MAP * ~NOTFOUND"))
	ctx, stopProcess := chromedp.NewExecAllocator(context.Background(), options...)
	t.Cleanup(stopProcess)
	ctx, closeTab := chromedp.NewContext(ctx)
	t.Cleanup(closeTab)
	return browser{t, ctx}
}

func run[T any](b browser, action chromedp.Action[T]) T {
	b.Helper()
	result, err := chromedp.Run(b.ctx, action)
	if err != nil {
		b.Fatal(err)
	}
	return result
}

func (b browser) emulate(width int64, scheme string) {
	b.Helper()
	run(b, chromedp.EmulateViewport(width, 900))
	features := []*emulation.MediaFeature{{Name: "prefers-color-scheme", Value: scheme}}
	if _, err := chromedp.Call(b.ctx, emulation.SetEmulatedMedia, emulation.SetEmulatedMediaParams{Features: features}); err != nil {
		b.Fatal(err)
	}
}

func (b browser) show(r *verify.Result) {
	b.Helper()
	var page bytes.Buffer
	if err := HTML(&page, r); err != nil {
		b.Fatal(err)
	}
	path := filepath.Join(b.TempDir(), "report.html")
	if err := os.WriteFile(path, page.Bytes(), 0o600); err != nil {
		b.Fatal(err)
	}
	run(b, chromedp.Navigate("file://"+path))
}

// want evaluates JavaScript in which all(selector) lists elements and texts(selector) joins their text.
func (b browser) want(expression, want string) {
	b.Helper()
	got := run(b, chromedp.Evaluate[string](`{
		const all = selector => [...document.querySelectorAll(selector)];
		const texts = selector => all(selector).map(e => e.textContent).join("|");
		String(`+expression+`) }`))
	if got != want {
		b.Errorf("%s\n got %q\nwant %q", expression, got, want)
	}
}

func TestPageInChromium(t *testing.T) {
	b := openBrowser(t)
	b.show(everyVerdict())
	b.want(`texts("h1")`, "2 of 7 queries reproduced")
	b.want(`texts(".verdicts .badge")`, "reproduced|rows differ|plan differs|plan only|not compared|failed|reproduced")
	b.want(`texts("#problems li")`, "the statistics of public.orders have changed")
	b.want(`all("#query-1 .slowest").map(e => e.parentNode.firstElementChild.textContent)`, "Seq Scan on orders,Seq Scan on orders")
	b.want(`texts("#query-2 .off .ratio")`, "80.2x|80.2x")
	b.want(`texts("#query-2 .unmet td")`, "orders where state = 'late'|4,000|40|it contradicts another capture")
	b.want(`texts("#query-3 .difference code")`, "Seq Scan on orders|Sort")
	b.want(`all("#query-3 .first").length`, "2")
	b.want(`texts("#query-3 .operator:last-child .title")`, "Seq Scan on shops|Seq Scan on shops")
	b.want(`all("#query-7 .operator").length`, "200")
	b.want(`texts(".plot .number")`, "80.0%|90.0%|20.0%|10.0%")
	b.want(`all("a").filter(a => !document.getElementById(a.getAttribute("href").slice(1))).length`, "0")
	b.want(`all("script, link, [src]").length + performance.getEntriesByType("resource").length`, "0")

	for scheme, background := range map[string]string{"light": "rgb(245, 246, 248)", "dark": "rgb(15, 19, 25)"} {
		for _, width := range []int64{1360, 400} {
			b.emulate(width, scheme)
			b.want(`getComputedStyle(document.body).backgroundColor`, background)
			b.want(`document.documentElement.scrollWidth <= innerWidth`, "true")
			b.want(`all("#query-7 .node").every(e => e.offsetWidth >= 120)`, "true")
			b.want(`all(".plot .side0").map(e => Math.round(90 * e.offsetWidth / e.parentNode.clientWidth / 10))`, "8,2")
			if *screenshots != "" {
				picture := run(b, chromedp.FullScreenshot(100))
				if err := os.WriteFile(filepath.Join(*screenshots, fmt.Sprintf("%s-%d.png", scheme, width)), picture, 0o644); err != nil {
					t.Fatal(err)
				}
			}
		}
	}

	const markup = `"></code></pre><u class="x">&amp;{{.}}`
	b.show(withText(markup))
	b.want(`all("u, .x").length`, "0")
	b.want(`texts("#query-1 :is(h2, .sql)")`, markup+"|"+markup)
	b.want(`all(".bin code")[0].title`, markup)
}
