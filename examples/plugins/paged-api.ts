// GET url?page=N&per_page=M[&status=S] answers { "pages": 12, "items": [{ ... }] }.
import { defineDataSource } from 'lakestep';

interface Page {
  pages: number;
  items: Record<string, unknown>[];
}

export default defineDataSource<number>({
  name: 'paged_api',
  schema: 'id BIGINT, status STRING, opened_at TIMESTAMP, tags ARRAY<STRING>',

  reader({ options, signal }) {
    const url = new URL(String(options.url));
    url.searchParams.set('per_page', String(options.pageSize ?? 100));

    async function fetchPage(page: number): Promise<Page> {
      const address = new URL(url);
      address.searchParams.set('page', String(page));
      const response = await fetch(address, {
        signal,
        headers: { authorization: `Bearer ${options.token}` },
      });
      if (response.ok) return response.json();
      const retryable = response.status === 429 || response.status >= 500;
      throw Object.assign(new Error(`page ${page} answered ${response.status}`), { retryable });
    }

    let first: Page;
    return {
      *pushFilters(filters) {
        for (const filter of filters) {
          if (filter.type === 'EqualTo' && filter.column[0] === 'status')
            url.searchParams.set('status', filter.value.value);
          else yield filter;
        }
      },
      async partitions() {
        first = await fetchPage(1);
        return Array.from({ length: first.pages }, (_, at) => at + 1);
      },
      async *read(page) {
        yield* (page === 1 ? first : await fetchPage(page)).items;
      },
    };
  },
});
