import static org.apache.spark.sql.functions.col;

import org.apache.spark.api.java.JavaPairRDD;
import org.apache.spark.api.java.JavaRDD;
import org.apache.spark.graphx.Edge;
import org.apache.spark.graphx.Graph;
import org.apache.spark.graphx.lib.ConnectedComponents;
import org.apache.spark.graphx.lib.PageRank;
import org.apache.spark.sql.Dataset;
import org.apache.spark.sql.Row;
import org.apache.spark.sql.SparkSession;
import org.apache.spark.storage.StorageLevel;
import scala.Tuple2;
import scala.reflect.ClassTag;

/**
 * Spark GraphX on a flat export whose edges are all directed. Writes "name,value" for each node, and prints the seconds
 * that it took without Spark's start-up.
 *
 * <p>Arguments: the tables, the output folder, "components" or "pagerank", PageRank's rounds, and the cores.
 */
public final class GraphxPeer {
    private static final ClassTag<Object> INT = ClassTag.Int();

    private GraphxPeer() {}

    private static Dataset<Row> ends(Dataset<Row> links, String role) {
        return links.where(col("relationship").equalTo(role)).select(col("src"), col("dst").as(role));
    }

    public static void main(String[] arguments) {
        int cores = Integer.parseInt(arguments[4]);
        SparkSession spark = SparkSession.builder()
                .master("local[" + cores + "]")
                .config("spark.ui.enabled", false)
                .config("spark.driver.host", "127.0.0.1")
                .config("spark.driver.bindAddress", "127.0.0.1")
                .config("spark.sql.shuffle.partitions", cores)
                .config("spark.serializer", "org.apache.spark.serializer.KryoSerializer")
                .getOrCreate();
        long began = System.nanoTime();

        JavaPairRDD<Object, String> names = spark.read()
                .option("header", true)
                .csv(arguments[0] + "/vertices.csv")
                .where(col("kind").equalTo("Vertex"))
                .select(col("id").cast("long"), col("name"))
                .javaRDD()
                .mapToPair(row -> new Tuple2<Object, String>(row.getLong(0), row.getString(1)))
                .cache();
        Dataset<Row> links = spark.read()
                .option("header", true)
                .schema("src long, dst long, relationship string, position int")
                .csv(arguments[0] + "/links.csv");
        JavaRDD<Edge<Object>> edges = ends(links, "from")
                .join(ends(links, "to"), "src")
                .javaRDD()
                .map(row -> new Edge<Object>(row.getLong(1), row.getLong(2), 1));
        StorageLevel memory = StorageLevel.MEMORY_ONLY();
        Graph<Object, Object> graph =
                Graph.apply(names.mapValues(name -> (Object) 0).rdd(), edges.rdd(), 0, memory, memory, INT, INT);

        Graph<Object, Object> result = arguments[2].equals("components")
                ? ConnectedComponents.run(graph, INT, INT)
                : PageRank.run(graph, Integer.parseInt(arguments[3]), 0.15, INT, INT);
        JavaPairRDD.fromJavaRDD(result.vertices().toJavaRDD())
                .join(names)
                .map(node -> node._2()._2() + "," + node._2()._1())
                .saveAsTextFile(arguments[1]);

        System.out.println((System.nanoTime() - began) / 1e9);
        spark.stop();
    }
}
