package e2e

import (
	"errors"
	"maps"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"

	batch "k8s.io/api/batch/v1"
	"sigs.k8s.io/yaml"

	"github.com/pgrepro/pgrepro/internal/testkit/pgtest"
)

// readJobs decodes the manifest into Kubernetes' own types, and fails on a field that they lack.
func readJobs(t *testing.T) []batch.Job {
	t.Helper()
	var list struct {
		APIVersion string      `json:"apiVersion"`
		Kind       string      `json:"kind"`
		Items      []batch.Job `json:"items"`
	}
	if err := yaml.UnmarshalStrict([]byte(read(t, "../configs/synth-job.yaml")), &list); err != nil {
		t.Fatal(err)
	}
	// That takes a field in any case, and the API server does not.
	var written, understood struct{ Items any }
	text, err := yaml.Marshal(list)
	if err = errors.Join(err, yaml.Unmarshal(text, &understood), yaml.Unmarshal([]byte(read(t, "../configs/synth-job.yaml")), &written)); err != nil {
		t.Fatal(err)
	}
	if !within(written.Items, understood.Items) || list.Kind != "List" || len(list.Items) != 3 {
		t.Fatalf("the manifest is not a list of three Jobs, spelled as Kubernetes does:\n%s", text)
	}
	for _, job := range list.Items {
		if job.GroupVersionKind() != batch.SchemeGroupVersion.WithKind("Job") || job.Name != "pgrepro-"+job.Labels["step"] {
			t.Errorf("%s is a %s with the labels %v", job.Name, job.GroupVersionKind(), job.Labels)
		}
	}
	return list.Items
}

// within reports whether all of one JSON value is in another.
func within(part, whole any) bool {
	switch part := part.(type) {
	case map[string]any:
		fields, _ := whole.(map[string]any)
		return !slices.ContainsFunc(slices.Collect(maps.Keys(part)), func(name string) bool { return !within(part[name], fields[name]) })
	case []any:
		items, _ := whole.([]any)
		return slices.EqualFunc(part, items, within)
	}
	return part == whole
}

// pod returns the command of one of a Job's pods, with its volume in that folder and its secret holding that URL.
func pod(t *testing.T, job batch.Job, index int32, volume, url string) *exec.Cmd {
	t.Helper()
	container := job.Spec.Template.Spec.Containers[0]
	// The slices are made small, as the rows are few.
	cmd, replacements := exec.Command(binary), []string{container.VolumeMounts[0].MountPath + "/", volume + "/"}
	cmd.Env = []string{"PGREPRO_SLICE_ROWS=2000"}
	for _, variable := range container.Env {
		value := url
		if field := variable.ValueFrom.FieldRef; field != nil {
			if field.FieldPath != "metadata.annotations['"+batch.JobCompletionIndexAnnotation+"']" || *job.Spec.CompletionMode != batch.IndexedCompletion {
				t.Fatalf("a pod of %s has no %s", job.Name, field.FieldPath)
			}
			value = strconv.Itoa(int(index))
		}
		cmd.Env, replacements = append(cmd.Env, variable.Name+"="+value), append(replacements, "$("+variable.Name+")", value)
	}
	for _, arg := range container.Args {
		cmd.Args = append(cmd.Args, strings.NewReplacer(replacements...).Replace(arg))
	}
	return cmd
}

func TestTheJobsBuildTheUnshardedRows(t *testing.T) {
	jobs, volume, url := readJobs(t), t.TempDir(), pgtest.Database(t)
	bundle := filepath.Join(volume, "slow.zip")
	pgrepro(t, "export", "--store", captureShop(t), "-o", bundle).want(t, 0)
	run := func(job int, index int32) outcome { return execute(t, pod(t, jobs[job], index, volume, url)) }

	run(1, 1).want(t, 1, "slow.fit", "without --shard")
	run(0, 0).want(t, 0, "leaves 10 slices")
	var pods sync.WaitGroup
	for index := range *jobs[1].Spec.Completions {
		if cmd := pod(t, jobs[1], index, volume, url); index != 2 {
			pods.Go(func() {
				cmd.Env = append(environment(), cmd.Env...)
				if out, err := cmd.CombinedOutput(); err != nil {
					t.Errorf("pod %d: %v\n%s", index, err, out)
				}
			})
		}
	}
	pods.Wait()
	run(2, 0).want(t, 1, "slice 3 of 11 is missing")
	run(1, 2).want(t, 0, "2 slices with 1,818 rows")
	run(1, 2).want(t, 0, "no slice left")
	run(2, 0).want(t, 0, "10,041 rows in 2 tables", "0 missed")

	unsharded := pgtest.Database(t)
	pgrepro(t, "synth", bundle, "--target", unsharded, "--slice-rows", "2000").want(t, 0)
	const rows = `SELECT md5(ARRAY(SELECT s FROM shops s ORDER BY id)::text || ARRAY(SELECT s FROM sales s ORDER BY id)::text)`
	if pgtest.Value[string](t, url, rows) != pgtest.Value[string](t, unsharded, rows) {
		t.Error("the shards together differ from the unsharded rows")
	}
	replica{url, []string{bundle}, []string{"--target", url}}.wantReproduced(t, 1)
}
